import pytest

import implicitq_jax as iq
from benchmarks.yardstick import moment_error
from implicitq_jax._quadrature import reduce

LAWS = {
    "uniform": (lambda rng, shape: rng.uniform(size=shape), True),
    "exponential": (lambda rng, shape: rng.exponential(size=shape), True),
    "three values": (lambda rng, shape: rng.integers(3, size=shape).astype(float), False),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("law", LAWS)
def test_a_rule_is_exact_whether_or_not_the_shortcut_is_found(law, weighted, rng, monkeypatch):
    found = []
    shortcut = reduce.shortcut
    monkeypatch.setattr(reduce, "shortcut", lambda *a: found.append(shortcut(*a)) or found[-1])
    draw, is_found = LAWS[law]
    samples = draw(rng, (20_000, 3))
    weights = rng.exponential(size=len(samples)) if weighted else None
    rule = iq.build(samples, degree=4, weights=weights)
    assert len(rule) <= 35 and (rule.weights > 0).all()
    assert (samples[rule.indices] == rule.nodes).all()
    assert moment_error(rule.nodes, rule.weights, samples, 4, weights=weights) < 1e-11
    assert found[0] is not None or not is_found
