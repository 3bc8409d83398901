"""Benchmarks. Run one from the top of the checkout, as `python -m benchmarks.NAME`."""

import os

# One thread for every tool. The libraries read these as they load, and `-m` imports this file first.
for _library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
