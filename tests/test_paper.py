import numpy as np
import pytest
from scipy.stats import qmc

from benchmarks.paper.__main__ import main
from benchmarks.problems import GENZ, genz, rosenbrock
from tests.support import with_ignored_columns


@pytest.mark.parametrize("family", GENZ)
def test_the_exact_integrals_agree_with_sobol_points(family, rng):
    f = genz(family, rng)
    assert f(qmc.Sobol(5, seed=0).random(2**17)).mean() == pytest.approx(f.integral(), rel=2e-3)


def test_the_rosenbrock_sampler_follows_the_density(rng):
    """The density is a chain, so its marginals come from matrix products on a grid."""
    grid = np.linspace(-4, 6, 801)
    normal = np.exp(-(grid**2) / 2)
    link = np.exp(-10 * (grid[None] - grid[:, None] ** 2) ** 2 - (1 - grid[:, None]) ** 2) * normal
    samples = rosenbrock(100_000, rng)
    for axis in range(5):
        before = normal @ np.linalg.matrix_power(link, axis)
        density = before * np.linalg.matrix_power(link, 4 - axis).sum(axis=1)
        expected = (density.cumsum() - density / 2) / density.sum()
        found = np.searchsorted(np.sort(samples[:, axis]), grid) / len(samples)
        assert np.abs(found - expected).max() < 2 / np.sqrt(len(samples))


@with_ignored_columns
def test_the_quick_setting_writes_figures_and_tables(tmp_path):
    marks = "uniform", "Rosenbrock", "split", "sequences"
    (tmp_path / "paper.md").write_text("".join(f"<!-- {m} -->\n<!-- end -->\n" for m in marks))
    main(["--quick", "--out", str(tmp_path)])
    assert len(list(tmp_path.glob("figures/*.png"))) == 5
    assert "| Smolyak | 11 |" in (tmp_path / "paper.md").read_text()
