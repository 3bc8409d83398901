"""Convex programs built from a tape, and the only code that talks to solvers."""
