import os
import signal
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ["MPLBACKEND"] = "agg"
# The many commands that the tests start need not compile the package's source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The workers fill the cores between them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling is most of the suite's time. `make exactness` sets XLA_FLAGS to test optimised code.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")

# Each worker has a cache folder of its own: two imports of ArviZ at once race for a file in it.
# The workers and the commands they start share only compiled code, for the length of one run.
_cache = tempfile.TemporaryDirectory(prefix="implicitq-tests-")
_compiled = Path(_cache.name, "implicitq")
if "PYTEST_XDIST_WORKER" in os.environ:
    _compiled.symlink_to(Path(os.environ["XDG_CACHE_HOME"], "implicitq"))
else:
    _compiled.mkdir()
os.environ["XDG_CACHE_HOME"] = _cache.name
jax.config.update("jax_compilation_cache_dir", str(_compiled))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True)
def scratch(tmp_path, tmp_path_factory, monkeypatch):
    """A study that is cut short writes its runs to the current folder, or the user's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def handler():
    """Gives the signals Python's usual handlers, and a function that sets one for this test."""
    usual = dict.fromkeys([signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1], signal.SIG_DFL)
    usual[signal.SIGINT] = signal.default_int_handler
    before = {number: signal.signal(number, action) for number, action in usual.items()}
    yield signal.signal
    for number, action in before.items():
        signal.signal(number, action)


@pytest.fixture
def commands(monkeypatch):
    """Puts this environment's `python` and `implicitq` first on the search path."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def x64():
    from implicitq_jax._core.versions import enable_x64

    with enable_x64(True):
        yield


@pytest.fixture
def cli(capfd):
    """Runs the command in this process; gives (status, stdout, stderr)."""
    from implicitq_jax._cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return run
