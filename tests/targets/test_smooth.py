"""Constraints, and the smooth forms of the targets against NumPy's statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import implicitq_jax as iq
from implicitq_jax._targets.smooth import OnRule

SCORES = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
LAYOUT = (("a", ()), ("b", ()))
A = {"output": "a"}


@pytest.mark.parametrize(
    ("target", "statistic"),
    [
        (iq.Mean(**A) + 2 * iq.Std(**A) - 1, lambda y: y.mean() + 2 * y.std() - 1),
        (iq.Quantile(0.95, **A), lambda y: np.quantile(y, 0.95)),
        (iq.Quantile(1, **A), np.max),
        (iq.CVaR(0.9, **A), lambda y: np.sort(y)[-400:].mean()),
        (iq.CVaR(0.9, lower=True, **A), lambda y: np.sort(y)[:400].mean()),
        (iq.Probability(above=4, **A), lambda y: np.mean(y > 4)),
        (1 - iq.Probability(0, 3, **A), lambda y: 1 - np.mean((y > 0) & (y < 3))),
        (iq.Mean(**A) + iq.Probability(below=0, **A), lambda y: y.mean() + np.mean(y < 0)),
    ],
)
def test_a_smooth_target_has_the_value_and_the_slope_of_its_statistic(target, statistic, x64):
    def smooth(shift):
        values = shift + 2 * np.column_stack([SCORES, -SCORES])
        return target.smooth(
            OnRule(LAYOUT, (0, 1), values, jnp.full(4000, 1 / 4000), np.full(2, 2))
        )

    linked, slope = jax.jit(jax.value_and_grad(lambda shift: smooth(shift).sum()))(1.0)
    below, exact, above = (statistic(shift + 2 * SCORES) for shift in (0.8, 1, 1.2))
    assert target.inverse_link(np.asarray(linked)) == pytest.approx(exact, rel=0.03)
    assert slope == pytest.approx((target.link(above) - target.link(below)) / 0.4, rel=0.05)


def test_a_probability_keeps_a_slope_where_no_node_passes_its_limit(x64):
    def log_odds(shift):
        outputs = OnRule(((None, ()),), (0,), shift + SCORES[:, None], np.ones(4000), np.ones(1))
        return iq.Probability(above=100).smooth(outputs).sum()

    assert jax.grad(log_odds)(0.0) == pytest.approx(jax.grad(log_odds)(200.0)) != 0


def test_a_comparison_makes_a_constraint_from_either_side():
    risk = iq.Probability(above=1)
    assert (risk <= 0.1) == (np.float64(0.1) >= risk) == iq.Constraint(risk, 0.1, upper=True)
    assert str(iq.Mean() >= 3) == "mean of output is at least 3"
    with pytest.raises(iq.InputError, match="give two constraints"):
        _ = 1 <= iq.Mean() <= 2
    for limit, cause in (iq.Std(), "difference"), ([1, 2], "one finite"), ("1", "numbers"):
        with pytest.raises(iq.InputError, match=cause):
            _ = iq.Mean() <= limit
