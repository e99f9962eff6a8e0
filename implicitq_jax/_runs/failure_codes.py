"""Outputs that look like a code for a failed run, such as -999 or 1e30."""

from collections.abc import Mapping

import numpy as np

from .._samples.missing import are_usual_codes, far_from

FEWEST_DISTINCT = 5  # Beside fewer different values, one that repeats is just another level.


def _codes_in(values: np.ndarray) -> list[float]:
    """The codes among `values`, which has a row per run and a column per entry of one output."""
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    varying = values[:, ends[0] < ends[1]]
    usual = np.unique(ends[are_usual_codes(ends)])
    # Any other value must fill its run's whole output, and be repeated or else 0 or -1.
    filled = varying[(varying == varying[:, :1]).all(axis=1), 0] if varying.size else np.empty(0)
    candidates, counts = np.unique(filled, return_counts=True)
    plausible = (counts > 1) | np.isin(candidates, [0, -1])
    others = candidates[plausible & (2 * counts < len(values))]
    codes = []
    for code in np.union1d(usual, others).tolist():
        for column in varying[:, (varying == code).any(axis=0)].T:
            rest = column[(column != code) & ~np.isin(column, usual)]
            enough = len(np.unique(rest)) >= (1 if code in usual else FEWEST_DISTINCT)
            if enough and far_from(code, rest.min(), rest.max()):
                codes.append(code)
                break
    constant = ends.min() == ends.max()
    return usual.tolist() if constant else codes


def failure_code_remark(outputs: Mapping[str, np.ndarray], remedy: str) -> str:
    """What to say if the `outputs`, each with a row per run, seem to hold a failure code.

    The `remedy` has a placeholder for the code.
    """
    for name, values in outputs.items():
        values = values.reshape(len(values), -1)
        for code in _codes_in(values):
            count = (values == code).any(axis=1).sum()
            found = f"{name!r} is {code:.7g} in {count} of {len(values)} runs"
            advice = remedy.format(repr(code).removesuffix(".0"))
            return f"{found}, which looks like a code for a failure. If it is one, {advice}."
    return ""
