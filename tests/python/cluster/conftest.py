import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def client():
    """Two workers, each a process of its own, on loopback."""
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as connected:
        yield connected
