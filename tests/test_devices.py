"""What accelerators need of us, tried with virtual CPU devices and a stand-in for a plugin."""

import os
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import implicitq_jax as iq
from tests.support import ROOT, assert_exact, write_csv

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"

# JAX calls `initialize` as it starts. CUDA's plugin reads the variable there.
PLUGIN = f"""
import os, jax

def initialize():
    with open("started", "a") as file:
        print(os.environ.get("{PREALLOCATE}"), jax.config.jax_platforms or None, file=file)
"""


@pytest.fixture
def starts(tmp_path):
    """Runs Python with some arguments, and gives the settings with which each JAX started."""
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "witness.py").write_text(PLUGIN)
    log = tmp_path / "started"
    log.touch()

    def run(*arguments, **variables):
        usual = {k: v for k, v in os.environ.items() if k not in (PREALLOCATE, "JAX_PLATFORMS")}
        environment = usual | {"PYTHONPATH": str(tmp_path)} | variables
        subprocess.run([sys.executable, *arguments], check=True, env=environment)
        return set(log.read_text().splitlines())

    return run


STUDY = f"""
import os, numpy as np, implicitq_jax as iq

given = os.environ.get("{PREALLOCATE}")

def solver(x):
    assert os.environ.get("{PREALLOCATE}") == given
    return np.exp(x.sum())

samples = np.random.default_rng(0).random((500, 2))
assert not iq.propagate(solver, samples, rtol=1e-2, quantiles=0.5).failures
"""


@pytest.mark.parametrize("variables", [{}, {PREALLOCATE: "true"}])
def test_a_study_reserves_no_memory_unless_the_user_asks(starts, variables):
    assert starts("-c", STUDY, **variables) == {f"{variables.get(PREALLOCATE, 'false')} None"}


WORKER = """
import dask.array as da, implicitq_jax as iq
from distributed import Client

where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(n_workers=1, threads_per_worker=1, **where):
    assert iq.build(da.random.random((600, 2), chunks=(300, 2)), basis=iq.Fourier(1, 1)).ok
"""


def test_a_dask_worker_reserves_no_memory(starts):
    assert starts("-c", WORKER) == {"false None"}


def test_the_command_leaves_the_accelerator_to_the_program(starts, tmp_path, rng):
    path = write_csv(tmp_path / "in.csv", rng.random((200, 3)))
    program = ["sh", "-c", f'test -z "$JAX_PLATFORMS${PREALLOCATE}" && echo $0', "{a}"]
    median = "--quantiles", "0.5"  # A small study for the mean would not start JAX at all.
    assert starts("-m", "implicitq_jax", "run", path, *median, "--", *program) == {"false cpu"}


def test_eager_calls_factorise_nothing_on_the_device(rng, monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("A TPU has no LU in float64.")

    monkeypatch.setattr(jax.lax.linalg.lu_p, "bind", refuse)
    samples = rng.random((20_000, 2))
    rule = iq.build(samples, basis=lambda x: jax.numpy.sin(x))
    assert np.allclose(rule.mean(np.sin(rule.nodes)), np.sin(samples).mean(axis=0))
    assert_exact(iq.refine(rule, samples, size=17), samples, size=17)
    with pytest.raises(AssertionError, match="TPU"):
        iq.compress(samples[:71], size=17)


SHARDED = """
import jax, jax.numpy as jnp, numpy as np, pytest, implicitq_jax as iq
from implicitq_jax._samples.forms import Sharded
from tests.support import assert_exact

rng = np.random.default_rng(0)
samples, weights = np.sort(rng.random((8000, 3), np.float32), axis=0), rng.random(8000)
weights[:2000] = 0
rows = jax.NamedSharding(jax.make_mesh((4,), ("rows",)), jax.P("rows"))
broken = jax.device_put(np.where(np.arange(8000)[:, None] == 7001, np.nan, samples), rows)
with pytest.raises(iq.InputError, match="row 7001"):
    iq.build(broken, degree=2, weights=weights)

Sharded._fetch = None  # From here on no sample may come to the host.
spread = jax.device_put(samples, rows)
assert_exact(iq.build(spread, degree=1, method="sequential"), samples, degree=1)
jax.lax.linalg.lu_p.bind = None  # Nor may a device factorise anything.
assert_exact(iq.build(spread, degree=2, weights=weights), samples, weights, degree=2)
assert iq.moments(spread, jnp.square) == pytest.approx((samples.astype(float) ** 2).mean(0), 1e-12)
"""


def test_a_sharded_array_is_reduced_on_its_devices():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", SHARDED], check=True, env=environment, cwd=ROOT)


HOST = """
import sys, jax, numpy as np, pytest, implicitq_jax as iq
from jax.experimental.multihost_utils import process_allgather
from tests.support import assert_exact

address, number = sys.argv[1:]
jax.distributed.initialize(
    address, 2, int(number), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
samples = np.random.default_rng(0).random((6000, 2), np.float32)
rows = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), ("rows",)), jax.P("rows"))
spread = jax.make_array_from_callback(samples.shape, rows, lambda part: samples[part])
rule = iq.build(spread, degree=2)
assert_exact(rule, samples, degree=2)
for call in (
    lambda: iq.refine(rule, spread, degree=3),
    lambda: iq.refine(rule, {"x": spread}, degree=3),
    lambda: iq.propagate(np.sum, spread),
    lambda: iq.Study(spread),
    lambda: iq.build(spread, degree=2, burn_in=10),
):
    with pytest.raises(iq.InputError, match="span several hosts.*process_allgather"):
        call()
assert_exact(iq.refine(rule, process_allgather(spread, tiled=True), degree=3), samples, degree=3)
"""


def test_an_array_on_two_hosts_is_reduced_there_or_refused():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    usual = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    environment = usual | {"JAX_NUM_CPU_DEVICES": "1", "JAX_PLATFORMS": "cpu"}
    commands = ([sys.executable, "-c", HOST, address, number] for number in "01")
    hosts = [subprocess.Popen(command, env=environment, cwd=ROOT) for command in commands]
    try:
        assert [host.wait(timeout=180) for host in hosts] == [0, 0]
    finally:
        for host in hosts:
            host.kill()
