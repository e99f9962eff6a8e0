from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import implicitq_jax as iq
from tests.support import write_csv

SAMPLES = np.random.default_rng(0).random((500, 3))


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def result():
    return iq.propagate(lambda x: {"line": np.exp(x), "<plane>": np.outer(x, x)}, SAMPLES)


def test_old_new_and_failed_nodes_are_told_apart_and_area_shows_weight(ax):
    rule = iq.build(SAMPLES, degree=2)
    assert iq.plot.rule(rule, SAMPLES, old=4, failed=SAMPLES[:2], columns=[2, 0], ax=ax) is ax
    drawn = {points.get_label(): points for points in ax.collections}
    assert np.array_equal(drawn["new"].get_offsets(), rule.nodes[4:, [2, 0]])
    assert np.ptp(drawn["old"].get_sizes() / rule.weights[:4]) < 1e-9
    assert len(drawn["failed"].get_offsets()) == 2 and ax.get_xlabel() == "x3"


def test_a_corner_plot_above_two_dimensions_and_weights_in_one(result, ax):
    assert iq.plot.rule(result, SAMPLES, ax=ax).shape == (2, 2)
    assert iq.plot.rule(result, SAMPLES, columns=["x2"]).get_ylabel() == "weight"


def test_convergence_shows_the_estimate_and_the_monte_carlo_slope(result, ax):
    lines = {
        line.get_label(): line
        for line in iq.plot.convergence(result, output="line[1]", ax=ax).lines
    }
    assert lines["estimated error"].get_ydata()[-1] == result.error["line"][1]
    assert np.polyfit(*np.log(lines["Monte Carlo"].get_data()), 1)[0] == pytest.approx(-0.5)


def test_fields(result, ax):
    assert np.allclose(
        iq.plot.field(result, output="line", ax=ax).lines[0].get_ydata(), result.mean["line"]
    )
    spread = iq.plot.field(result, output="<plane>")[1].collections[0].get_array()
    assert np.allclose(spread, result.std["<plane>"])
    with pytest.raises(iq.InputError, match="output="):
        iq.plot.field(result)


def test_jupyter_tables_escape_names(result):
    assert "<td>&lt;plane&gt;[0, 0]</td>" in result._repr_html_()
    assert "<th>weight</th>" in result.rule._repr_html_()


def test_every_command_can_plot(cli):
    write_csv("in.csv", SAMPLES)
    commands = [
        "demo --plot 1.png",
        "build in.csv --degree 1 -o rule.csv --plot 2.png",
        "refine rule.csv in.csv --degree 2 --plot 3.png",
        "run in.csv --plot 4.png -- echo {a}",
    ]
    assert [cli(*command.split())[0] for command in commands] == [0, 0, 0, 0]
    assert all(Path(f"{k}.png").read_bytes().startswith(b"\x89PNG") for k in range(1, 5))
    assert cli("build", "in.csv", "--degree", 1, "--plot", "in.csv")[0] == 2
