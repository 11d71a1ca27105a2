import gc
import os

import jax
import pytest

from stand_in_slurm import Cluster

os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(200_000)  # JAX's caches hold millions of objects, and each collection would visit them all.


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Commands that the tests start share one cache, and leave the user's alone."""
    folder = tmp_path_factory.getbasetemp()
    cache = str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "jax")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache


@pytest.fixture(scope="session", autouse=True)
def no_kept_points():
    """A test that runs a job twice must compute it twice, or it would compare a result with its own copy."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ihpjax.jobs.kept_points.BYTES_KEPT", 0)
        yield


@pytest.fixture
def full_optimisation(monkeypatch):
    """The commands that a test starts compile as a user's would, whatever the Makefile asked for."""
    jax.devices()  # This process reads its own flags first.
    monkeypatch.delenv("XLA_FLAGS", raising=False)


@pytest.fixture
def cluster(tmp_path_factory, monkeypatch):
    """A stand-in for Slurm, first on the PATH."""
    pytest.importorskip("submitit")
    cluster = Cluster(tmp_path_factory.mktemp("slurm"))
    monkeypatch.setenv("PATH", f"{cluster.home}{os.pathsep}{os.environ['PATH']}")
    return cluster
