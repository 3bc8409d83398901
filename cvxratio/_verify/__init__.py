"""The only code that can accept a point, a bound, "infeasible" or "unbounded".

Everything else proposes. This package reads the tape and imports nothing that guesses. A caller may pass a guess
that makes a test stricter, but never one that makes it looser.
"""
