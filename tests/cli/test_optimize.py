"""`implicitq optimize`, and the formulas that it reads."""

import json
from pathlib import Path

import pytest

import implicitq_jax as iq
from implicitq_jax._cli import formulas
from implicitq_jax._design.variables import DesignSpace
from tests.design.beam import SAMPLES, area, least_area
from tests.support import write_csv

PROGRAM = "awk", "-f", "beam.awk"
DESIGN = "--design", "width=1:3", "--design", "depth=1,1.5,2"
LIMIT = "--constraint", "probability(stress > 0.25) <= 0.05"


@pytest.fixture(autouse=True)
def files():
    write_csv("in.csv", SAMPLES, "load,strength")
    stress = "{load} / ({strength} * {width} * {depth} ^ 2)"
    Path("beam.awk").write_text(f'BEGIN {{ printf "stress=%.12g\\n", {stress} }}')


def test_a_template_gets_the_design_and_the_same_command_runs_nothing_again(cli):
    options = "optimize", "in.csv", *DESIGN, "--minimize", "width * depth", *LIMIT
    options += "--template", "beam.awk", "--store", "runs.db", "--jobs", 2
    status, printed, _ = cli(*options, "--json", "--", *PROGRAM)
    found = json.loads(printed)
    assert status == 0 and found["converged"] and found["design"]["depth"] == 2
    assert least_area() <= area(found["design"]) == found["objective"]["value"]
    assert found["objective"]["value"] <= 1.01 * least_area()
    assert found["constraints"][0]["value"] <= 0.05 and found["result"]["mean"]["stress"] < 0.25
    status, printed, _ = cli(*options, "-o", "design.html", "--", *PROGRAM)
    assert status == 0 and f"Converged after {found['runs']} runs" in printed
    assert "along depth" in Path("design.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--design", "ribs=1..3"], "does not get the design's 'ribs'"),
        (["--design", "load=1:3"], "have a column 'load' too"),
        (["--design", "width=1:2"], "given twice"),
        (["--design", "ribs=1.5..3"], "Give width=1:4"),
        (["--design", "ribs=0,5:4,5"], "Give width=1:4"),
        (["--design", "ribs"], "Give width=1:4"),
        (["--constraint", "stress < 3"], "A target is mean(y)"),
        (["--constraint", "mean(stress)"], "Bound a target by a number"),
        (["--minimize", "height"], "height is no numeric design variable"),
        (["--minimize", "__import__('os').mkdir('ran')"], "cannot be used here"),
        (["--minimize", "width + mean(stress)"], "width cannot be used here"),
        (["--store", "a.db", "-o", "a.db"], "in use"),
    ],
)
def test_bad_options_are_refused(cli, options, cause):
    usual = *DESIGN, "--minimize", "width", *LIMIT, "--template", "beam.awk"
    status, _, message = cli("optimize", "in.csv", *usual, *options, "--", *PROGRAM)
    assert status == 2 and cause in message and not Path("ran").exists()


def test_formulas_mean_what_they_do_in_python():
    designs = DesignSpace({"a": (1, 2), "n": range(1, 4), "metal": ["tin", "iron"]})
    plain = formulas.objective("-a^2 * n + sqrt(max(a, n)) / 2", designs, maximise=True)
    assert plain({"a": 1.5, "n": 4, "metal": "tin"}) == 1.5**2 * 4 - 1
    robust = formulas.objective("mean(y[0]) + 2*std('a b') - cvar(y, 0.01)", designs, False)
    lowest = iq.CVaR(0.01, lower=True, output="y")
    assert robust == iq.Mean(output="y[0]") + 2 * iq.Std(output="a b") - lowest
    median = iq.Quantile(0.5, output="y")
    assert formulas.constraints("-1 < quantile(y, 0.5) <= 2") == [median >= -1, median <= 2]
    between = iq.Probability(-1e3, 2, output="y")
    assert formulas.constraints("probability(2 > y > -1e3) >= 0.9") == [between >= 0.9]
