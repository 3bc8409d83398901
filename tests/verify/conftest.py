import numpy as np
import pytest


@pytest.fixture(autouse=True)
def quiet_arithmetic():
    """The package computes with inf and NaN on purpose, and a solve silences NumPy likewise."""
    with np.errstate(all="ignore"):
        yield
