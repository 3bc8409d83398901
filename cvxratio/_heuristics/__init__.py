"""Tasks that look for points. Each is one file, and one line of the table in `_tasks.py`."""
