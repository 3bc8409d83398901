"""Seeded random models, and an oracle that checks every claim that a solve makes about them.

A model is Python source. The product runs it with CVXPY; the oracle reads the same text with NumPy.
Every campaign also gives each solve some feasible points as witnesses, which every step must admit.
"""
