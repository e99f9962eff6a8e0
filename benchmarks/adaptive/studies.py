"""Our studies of one model, whose outputs are known at all the samples."""

import collections
import tempfile
from typing import Any

import jax
import numpy as np

import implicitq_jax as iq

SIZES = 64, 128, 256

ROUNDS = [round(16 * 2 ** (step / 2)) for step in range(9)]
"""The default rounds of a study that is far from its tolerance. They pass through the `SIZES`."""

TOLERANCE, BUDGET = 0.003, 600
"""What a study is asked for, in standard deviations, and the runs that it may take."""

FEW_RUNS = 100
"""The budget for a model of which nothing can be learnt."""

QUANTILES, TAILS = [0.025, 0.5, 0.975], [0.001, 0.999]

BAND = [0.025, 0.975]

LIMITS = [-1.0, 0.5, 2.0]
"""Those of the probabilities, in standard deviations from the mean."""

ROUNDING = 1e-13
"""A smaller error, in standard deviations, is rounding, and counts as this."""

Record = dict[str, Any]


def propagate_table(samples: np.ndarray, values: np.ndarray, **options: Any) -> iq.Result:
    rows = {point.tobytes(): row for row, point in enumerate(samples)}
    return iq.propagate(lambda x: values[rows[x.tobytes()]], samples, **options)


def _study(samples: np.ndarray, values: np.ndarray, **options: Any) -> Record:
    return _levels(propagate_table(samples, values, **options), values)


def _levels(result: iq.Result, values: np.ndarray) -> Record:
    """The runs, true errors and estimated errors of each level of a study."""
    return {
        "runs": [level.runs for level in result.history],
        "true": [(level.mean - values.mean(axis=0)).tolist() for level in result.history],
        "estimated": [level.error.tolist() for level in result.history],
        "converged": result.converged,
        "noisy": "noisy" in result.message,
        "std": (result.std - values.std(axis=0)).tolist(),
    }


def adaptive(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    """A study that is resumed from its store for each of the `SIZES`, with its bands there."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        options = {"method": "adaptive", "sizes": ROUNDS, "seed": seed, "store": f"{folder}/runs"}
        for size in SIZES:
            results.append(propagate_table(samples, values, atol=1e-300, max_runs=size, **options))
    record = _levels(results[-1], values) | _bands(results, values)
    record["at sizes"] = [(result.mean - values.mean(axis=0)).tolist() for result in results]
    record["predictions"] = [_predictions_covered(each, samples, values) for each in results]
    if not seed:
        surrogate = results[-1].surrogate
        misses = np.abs(np.asarray(jax.vmap(surrogate)(samples)) - results[-1].predict(samples))
        stated = (surrogate.accuracy / misses.max(axis=0)).min()
        record["float32"] = [np.sqrt(np.mean(misses**2)), misses.max(), stated]
    return record


def polynomial(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    """A study that stops early only at rounding, where its last level stands for the later ones."""
    sizes = [16, 32, *SIZES]
    record = _study(samples, values, atol=1e-300, seed=seed, method="polynomial", sizes=sizes)
    places = [min(sizes.index(size), len(record["runs"]) - 1) for size in SIZES]
    return record | {"at sizes": [record["true"][place] for place in places]}


def adaptive_stop(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    return _study(samples, values, atol=TOLERANCE, max_runs=BUDGET, seed=seed)


def polynomial_stop(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    return _study(samples, values, atol=TOLERANCE, max_runs=BUDGET, seed=seed, method="polynomial")


def adaptive_few(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    return _study(samples, values, rtol=0, max_runs=FEW_RUNS, seed=seed)


def _predictions_covered(result: iq.Result, samples: np.ndarray, values: np.ndarray) -> float:
    """How often the error of `predict` holds, over all the samples and outputs."""
    predicted, error = result.predict(samples, error=True)
    return float(np.mean(np.abs(predicted - values) <= error))


def to_tolerance(tolerance: float, samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    """A study to a relative tolerance. That of a field is relative to its largest mean."""
    allowed = tolerance * np.abs(values.mean(axis=0)).max()
    options = {"atol": allowed} if values.shape[1] > 1 else {"rtol": tolerance}
    result = propagate_table(samples, values, max_runs=SIZES[-1], seed=seed, **options)
    band = result.quantile(BAND).value
    truth = np.quantile(values, BAND, axis=0)
    subsets = np.random.default_rng(seed).choice(values, (20, result.runs))
    random = np.quantile(subsets, BAND, axis=1) - truth[:, None]
    beyond = max(0, values.min() - band.min(), band.max() - values.max()) / np.ptp(values)
    return _levels(result, values) | {
        "allowed": allowed,
        "predictions": _predictions_covered(result, samples, values),
        "band": [np.sqrt(np.mean((band - truth) ** 2)), np.sqrt(np.mean(random**2)), beyond],
    }


def polynomial_bands(samples: np.ndarray, values: np.ndarray, seed: int) -> Record:
    study = iq.Study(samples, seed=seed, method="polynomial")
    results = []
    for size in SIZES:
        rows, _ = study.ask(size)
        study.tell(rows, values[rows])
        results.append(study.result())
    return _bands(results, values)


def _bands(results: list[iq.Result], values: np.ndarray) -> Record:
    """The true and estimated errors of each result's quantiles and probabilities."""
    record: Record = collections.defaultdict(list)
    limits = values.mean(axis=0) + np.array(LIMITS)[:, None]
    for result in results:
        cases = {
            "quantiles": (result.quantile(QUANTILES), np.quantile(values, QUANTILES, axis=0)),
            "tails": (result.quantile(TAILS), np.quantile(values, TAILS, axis=0)),
            "chances": (result.probability(above=limits), (values > limits[:, None]).mean(axis=1)),
        }
        for key, ((value, error), truth) in cases.items():
            record[key].append((value - truth).tolist())
            record[f"{key}, estimated"].append(error.tolist())
    return record
