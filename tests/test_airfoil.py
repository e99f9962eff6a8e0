import sqlite3

import numpy as np
import pytest
from scipy import stats

from benchmarks.airfoil import inputs, solver
from benchmarks.airfoil.__main__ import main
from benchmarks.airfoil.validation import CASES, MACH, naca, xfoil_lift


def test_the_inputs_follow_the_papers_table():
    alpha, mach, t, m, p = inputs.draw(200_000).values()
    wanted_mean = t**2 / 4 + 0.02
    shape = 2 * (0.03 - wanted_mean) / (wanted_mean - 0.02)
    assert stats.beta.mean(2, shape, 0.02, 0.01) == pytest.approx(wanted_mean)
    uniforms = [
        alpha / 5,
        stats.beta.cdf(mach, 4, 4, 0.4, 0.2),
        stats.beta.cdf(t, 4, 4, 0.11, 0.02),
        stats.beta.cdf(m, 2, shape, 0.02, 0.01),
        (p - 0.3) / (0.5 * (2 * t + 16 * m) ** 5),
    ]
    assert all(stats.kstest(u, "uniform").pvalue > 1e-3 for u in uniforms)
    assert np.abs(np.corrcoef(uniforms) - np.eye(5)).max() < 0.01


def test_a_symmetric_section_has_no_lift_and_its_drag_tends_to_zero():
    flows = [solver.solve(naca("0012"), 0, 0.5, around) for around in (48, 64, 128)]
    assert all(abs(flow.lift) < 1e-6 and flow.orders >= 5 for flow in flows)
    scaled = [abs(flow.drag) * len(flow.wall) ** 2 for flow in flows]
    assert scaled[0] > scaled[1] > scaled[2]  # It falls faster than the square of the cell size.


@pytest.mark.parametrize(("digits", "alpha"), CASES)
def test_lift_is_within_3_percent_of_xfoil(digits, alpha):
    if (expected := xfoil_lift(digits, alpha)) is None:
        pytest.skip("xfoil and xvfb-run are not installed")
    assert solver.solve(naca(digits), alpha, MACH).lift == pytest.approx(expected, rel=0.03)


def test_a_run_that_does_not_converge_fails():
    with pytest.raises(solver.NotConvergedError):
        solver.solve(naca("2412"), 2, MACH, 48, orders=30)


def test_the_coarse_study_runs_and_resumes(tmp_path, capsys):
    for _ in range(2):
        main(["--coarse", "--out", str(tmp_path), "--store", str(tmp_path / "runs.db")])
    db = sqlite3.connect(tmp_path / "runs.db")
    assert db.execute("SELECT max(id) FROM runs").fetchone()[0] in range(8, 12)
    db.close()
    assert "on the upper side at x = 0.0" in capsys.readouterr().out
    assert len(list(tmp_path.glob("figures/*.png"))) == 2
