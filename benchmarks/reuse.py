"""The new runs that a study needs with `reuse=`, after its samples have changed."""

import numpy as np

import implicitq_jax as iq

from .adaptive.models import correlated
from .functions import functions, title
from .harness import machine, table
from .headlines import publish
from .kept import Record, options_of, records

TOLERANCE = 0.003  # In standard deviations of the output.
BUDGET = 600
FAR_SHIFT = 1.5
CHANGES = {"Fresh draws": 0.0, "Shift of 0.2": 0.2, f"Shift of {FAR_SHIFT}": FAR_SHIFT}


def _outcome(result: iq.Result, values: np.ndarray, tolerance: float) -> Record:
    true_error = abs(result.mean - values.mean())
    return {
        "new": result.runs - result.reused,
        "converged": result.converged,
        "wrong": bool(result.converged and true_error > tolerance),
        "covered": bool(true_error <= result.error),
    }


def reused(name: str, seed: int) -> Record:
    """A first study, and one that reuses it after each change. All have fresh draws."""
    function = functions()[name]
    rng = np.random.default_rng(seed)
    samples = function.inputs(correlated(function.dimension, rng))
    tolerance = TOLERANCE * function.outputs(samples).std()
    first = iq.propagate(function.at, samples, atol=tolerance, max_runs=BUDGET, seed=seed)
    record: Record = {"first": first.runs}
    for change, shift in CHANGES.items():
        samples = function.inputs(correlated(function.dimension, rng) + shift)
        values = function.outputs(samples)
        budget = first.runs + BUDGET
        later = iq.propagate(function.at, samples, atol=tolerance, max_runs=budget, reuse=first)
        record[change] = _outcome(later, values, tolerance)
        at_once = iq.Study(samples, reuse=first).result(rtol=0, atol=tolerance)
        record[change]["covered at once"] = _outcome(at_once, values, tolerance)["covered"]
    return record


def _ratio(studies: list[Record], change: str) -> float:
    return sum(each[change]["new"] for each in studies) / sum(each["first"] for each in studies)


def main() -> None:
    options = options_of(__doc__, seeds=3)
    print(machine("uqtestfuns"))
    found = records(reused, functions(), options.seeds, options.keep)
    rows = [
        [
            title(name, function.held_out),
            f"{np.mean([each['first'] for each in own]):.0f}",
            *(f"{_ratio(own, change):.2f}" for change in CHANGES),
        ]
        for (name, function), own in zip(functions().items(), found, strict=True)
    ]
    means = [np.exp(np.log([_ratio(own, change) for own in found]).mean()) for change in CHANGES]
    rows.append(["Geometric mean", "", *(f"{each:.2f}" for each in means)])
    studies = [each for own in found for each in own]
    for label, key in {
        "Converged": "converged",
        "Converged, and outside the tolerance": "wrong",
        "Error covers the true one": "covered",
        "The same before any new run": "covered at once",
    }.items():
        counts = (sum(each[change][key] for each in studies) for change in CHANGES)
        rows.append([label, "", *(f"{count} of {len(studies)}" for count in counts)])
    publish("reuse", table(["Model", "First study's runs", *CHANGES], rows))


if __name__ == "__main__":
    main()
