"""From CVXPY's expressions to a tape. The only code that knows CVXPY's atoms."""
