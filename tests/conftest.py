import joblib
import pytest

from cvxratio._driver import Driver

pytest.register_assert_rewrite("tests.models")


@pytest.fixture(params=["one process", "threading", "loky", "dask"])
def n_jobs(request):
    """Runs the test under each backend."""
    if request.param == "one process":
        yield None
        return
    if request.param == "dask":
        request.getfixturevalue("client")
    with joblib.parallel_config(backend=request.param):
        yield 2


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster  # slow to import

    where = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(autouse=True)
def a_refuted_bound_fails(request, monkeypatch):
    """For a user, a bound that the challenge refutes is only withheld."""

    def fail(driver, x):
        raise AssertionError(f"The bound {driver.record.state.bound} is contradicted by the feasible inputs {x}.")

    if "refutes" not in request.keywords:
        monkeypatch.setattr(Driver, "_refute", fail)
