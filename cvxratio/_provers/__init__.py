"""Tasks that look for bounds. Each is one file or folder, and one line of the table in `_tasks.py`."""
