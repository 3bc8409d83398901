"""What `solve_many` needs: its workers and its progress bar."""
