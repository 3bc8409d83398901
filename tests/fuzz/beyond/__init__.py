"""Seeded models beyond the rule, judged by NumPy and SciPy alone.

formulas    small real models of every rewrite and envelope, as text that NumPy and CVXPY can both evaluate
quadratics  real and complex models of squared moduli, with phases that are free or only nearly so
verdict     solve and judge; the command is python -m tests.fuzz.beyond --first 0 --count 1000 --jobs 2
"""
