"""The targets as objects, and their estimates where every sample has been run."""

import pickle

import numpy as np
import pytest

import implicitq_jax as iq
from implicitq_jax._targets.aim import Aim

X = np.random.default_rng(0).normal(size=20)
CURVE = np.column_stack([X, X**2, -X])


@pytest.fixture(scope="module")
def result():
    study = iq.Study(X)
    study.tell(np.arange(len(X)), {"cost": np.exp(X), "curve": CURVE})
    return study.result()


COST = {"output": "cost"}
ORACLES = [
    (iq.Mean(**COST), np.exp(X).mean()),
    (iq.Std(output="curve"), CURVE.std(axis=0)),
    (iq.Mean(output="curve[1]"), np.mean(X**2)),
    (iq.Quantile([0.1, 0.9], output="curve"), np.quantile(CURVE, [0.1, 0.9], axis=0)),
    (iq.Probability(above=[0, 1, 2], output="curve"), np.mean(CURVE > [0, 1, 2], axis=0)),
    (iq.Probability(above=1, below=2, output=0), np.mean((X > 0) & (np.exp(X) < 2))),
    (iq.CVaR(0.8, **COST), np.sort(np.exp(X))[-4:].mean()),
    (iq.CVaR(0.2, lower=True, **COST), np.sort(np.exp(X))[:4].mean()),
    (iq.CVaR(0.8, lower=True, **COST), np.sort(np.exp(X))[:4].mean()),
    (
        1 - (iq.Mean(**COST) - np.float64(2) * iq.Std(output="curve")) / 4,
        1 - (np.exp(X).mean() - 2 * CURVE.std(axis=0)) / 4,
    ),
]


@pytest.mark.parametrize(("target", "expected"), ORACLES, ids=lambda each: str(each)[:30])
def test_an_estimate_is_numpys_in_the_shape_of_its_output(result, target, expected):
    value, error = result.estimate(target)
    assert np.shape(value) == np.shape(error) == np.shape(expected)
    assert value == pytest.approx(expected, rel=1e-12)


def test_without_an_output_a_target_is_of_all(result):
    value, _ = result.estimate(iq.Mean() + iq.Std())
    assert value["curve"] == pytest.approx(CURVE.mean(axis=0) + CURVE.std(axis=0))


def test_targets_are_values_that_survive_a_store_and_a_pickle():
    targets = [target for target, _ in ORACLES] + [iq.Probability(below={"a": 1}, atol=1e-3)]
    aim = Aim.of(targets, [0.5])
    assert Aim.decoded(aim.encoded()) == aim == pickle.loads(pickle.dumps(aim))
    assert len({*targets, iq.Mean(output="cost")}) == len(targets)
    assert [eval(repr(each), vars(iq)) for each in targets] == targets


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: iq.Probability(), "Give a limit"),
        (lambda: iq.Probability(above="high"), "above must be"),
        (lambda: iq.Probability(above=2, below=1), "above exceeds below"),
        (lambda: iq.Quantile(99), "For 95%, give 0.95"),
        (lambda: iq.CVaR(1), "between 0 and 1"),
        (lambda: iq.CVaR(0.9, "stress"), "lower must be"),
        (lambda: iq.Mean(output=1.5), "output is 1.5"),
        (lambda: iq.Std(rtol=-1), "rtol must be"),
        (lambda: iq.Mean() * iq.Std(), "scale by finite numbers"),
        (lambda: iq.Mean() / 0, "finite"),
        (lambda: iq.Study(X, targets=["mean"]), "is not a target"),
        (lambda: iq.Study(X, targets=[iq.Mean]), "is not a target"),
        (lambda: iq.Study(X, targets=[]), "targets is empty"),
    ],
)
def test_a_bad_target_is_refused_when_it_is_made(make, message):
    with pytest.raises(iq.InputError, match=message):
        make()


def test_a_target_that_does_not_fit_the_output_is_named(result):
    with pytest.raises(iq.InputError, match="no output 'stress'"):
        result.estimate(iq.Mean(output="stress"))
    with pytest.raises(iq.InputError, match="same shape"):
        result.estimate(iq.Mean() + iq.Mean(output="curve"))
