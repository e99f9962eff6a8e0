"""The tables of the awkward models and the solvers."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import gmean

from ..harness import table
from .models import Model
from .records import Records
from .studies import SIZES, Record
from .tables import covered_and_median, margins_of, study_errors

WRONG_STD = 0.15  # A `std` that is further off makes a converged study wrong.


def _studies(records: Records, model: Model) -> list[Record]:
    """A study for each seed, to the model's own tolerance."""
    return records.of(f"adaptive to {model.tolerance:.0%}", [model])[0]


def _wrong(study: Record) -> bool:
    outside = np.abs(study["true"][-1]).max() > study["allowed"]
    return study["converged"] and (outside or np.abs(study["std"]).max() > WRONG_STD)


def _groups(models: Sequence[Model]) -> list[tuple[str, list[int]]]:
    """A name and the indices of its models: each model alone, then each half, then all."""
    alone = [(model.name + " †" * model.held_out, [k]) for k, model in enumerate(models)]
    held_out = np.array([model.held_out for model in models])
    halves = ("**Tuned on**", ~held_out), ("**Held out**", held_out), ("**All**", held_out | True)
    return alone + [(name, np.flatnonzero(which).tolist()) for name, which in halves]


def awkward(records: Records, models: Sequence[Model]) -> str:
    """How often a study converges, and how often it is then wrong."""
    found = [_studies(records, model) for model in models]
    rows = []
    for name, indices in _groups(models):
        studies = [study for index in indices for study in found[index]]
        converged = sum(study["converged"] for study in studies)
        runs = gmean([study["runs"][-1] for study in studies])
        covered, _ = covered_and_median(list(map(margins_of, studies)))
        wrong = sum(map(_wrong, studies))
        rows.append([name, len(studies), f"{runs:.0f}", converged, wrong, f"{covered:.1%}"])
    return table(["Model", "Studies", "Runs", "Converged", "Of those, wrong", "Covered"], rows)


def fields(records: Records, models: Sequence[Model]) -> str:
    """The 95% bands of the fields, at the end of those studies. Each figure is the worst seed's."""
    rows = []
    for model in (model for model in models if model.field):
        ours, random, beyond = np.transpose([study["band"] for study in _studies(records, model)])
        name = model.name + " †" * model.held_out
        rows.append([name, f"{(ours / random).max():.2g}", f"{beyond.max():.2g}"])
    return table(["Field", "Error over that of random runs", "Beyond the range, in ranges"], rows)


def solvers(records: Records, models: Sequence[Model]) -> str:
    """The error, how many times larger scikit-learn's is, and how well the error is estimated."""
    ours = study_errors(records, "adaptive", models)
    ratios = study_errors(records, "scikit-learn", models) / ours
    found = records.of("adaptive", models)
    rows = []
    for name, indices in _groups(models):
        pairs = zip(gmean(ours[indices]), gmean(ratios[indices]), strict=True)
        cells = [f"{error:.1e} ({ratio:.1f}×)" for error, ratio in pairs]
        margins = [margins_of(study) for index in indices for study in found[index]]
        covered, median = covered_and_median(margins)
        rows.append([name, *cells, f"{covered:.1%}", f"{median:.1f}"])
    return table(["Solver", *(f"{size} runs" for size in SIZES), "Covered", "Median ratio"], rows)
