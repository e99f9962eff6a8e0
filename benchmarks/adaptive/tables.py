"""The tables that the records come to."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import gmean

from ..harness import table
from .models import COUNT, HOPELESS, Model
from .records import Records
from .studies import BUDGET, FEW_RUNS, ROUNDING, SIZES, TOLERANCE, Record

EXACT = "MorrisM", "Sulfur"
"""A quadratic and a product of powers. Their errors are rounding, and would swamp a mean."""

PEERS = "polynomial", "scikit-learn", "OpenTURNS", "random"


def without_exact(models: Sequence[Model]) -> list[Model]:
    """The models that count in a geometric mean."""
    return [model for model in models if model.name not in EXACT]


def study_errors(
    records: Records, tool: str, models: Sequence[Model], key: str = "at sizes"
) -> np.ndarray:
    """For each model and size, the root mean square of the errors `key` over outputs and seeds."""
    found = records.of(tool, models)
    squares = [np.square([record[key] for record in each]).swapaxes(0, 1) for each in found]
    means = [each.reshape(len(SIZES), -1).mean(axis=1) for each in squares]
    return np.maximum(np.sqrt(means), ROUNDING)


def accuracy(records: Records, models: Sequence[Model]) -> str:
    """Geometric means over `models` but for the `EXACT` ones, and over those held out."""
    models = without_exact(models)
    held_out = np.array([model.held_out for model in models])
    ours = study_errors(records, "adaptive", models)
    rows = [["adaptive", *(f"{each:.1e}" for each in (*gmean(ours), *gmean(ours[held_out])))]]
    for tool in PEERS:
        theirs = study_errors(records, tool, models)
        means = [*gmean(theirs), *gmean(theirs[held_out])]
        ratios = [*gmean(theirs / ours), *gmean((theirs / ours)[held_out])]
        rows.append([tool, *(f"{a:.1e} ({b:,.0f}×)" for a, b in zip(means, ratios, strict=True))])
    return table(["Tool", *(f"{n} runs" for n in SIZES), *(f"Held out: {n}" for n in SIZES)], rows)


def by_model(records: Records, models: Sequence[Model]) -> str:
    """The adaptive method's error, and how many times larger the polynomial method's is."""
    ours, theirs = (study_errors(records, tool, models) for tool in ("adaptive", "polynomial"))
    rows = []
    for model, errors, ratios in zip(models, ours, theirs / ours, strict=True):
        samples, values = model.data(0, records.posteriors)
        shown = (f"{each:,.0f}" if 99 <= each < 1e6 else f"{each:.2g}" for each in ratios)
        cells = (f"{error:.1e} ({ratio}×)" for error, ratio in zip(errors, shown, strict=True))
        rows.append([model.name + " †" * model.held_out, samples.shape[1], values.shape[1], *cells])
    return table(["Model", "Inputs", "Outputs", *(f"{n} runs" for n in SIZES)], rows)


def margins_of(record: Record) -> np.ndarray:
    """The estimated over the true errors, with a row for each level from the first size on."""
    levels = np.array(record["runs"]) >= min(SIZES[0], record["runs"][-1])
    return np.array(record["estimated"])[levels] / np.maximum(
        np.abs(record["true"])[levels], 1e-300
    )


def covered_and_median(margins: Sequence[np.ndarray]) -> tuple[float, float]:
    """Of estimated over true errors. Each study counts alike, whatever its outputs."""
    weights = np.concatenate([np.full(each.size, 1 / each.size) for each in margins])
    every = np.concatenate(margins, axis=None)
    median = np.quantile(every, 0.5, weights=weights, method="inverted_cdf")
    return np.average(every >= 1, weights=weights), median


def coverage(records: Records, groups: dict[str, list[Model]]) -> str:
    """How often `error` covers the true error."""
    rows = []
    for name, models in groups.items():
        studies = [record for each in records.of("adaptive", models) for record in each]
        covered, median = covered_and_median([margins_of(record) for record in studies])
        noisy = sum(record["noisy"] for record in studies)
        rows.append([name, len(studies), f"{covered:.1%}", f"{median:.1f}", noisy])
    return table(["Models", "Studies", "Covered", "Median ratio", "Called noisy"], rows)


def stopping(records: Records, models: Sequence[Model]) -> str:
    """The runs that a tolerance takes, and how often a converged study meets it in every output."""
    rows, held_out = [], [model.held_out for model in models]
    # A polynomial study that uses up the budget takes minutes, so it gets one seed.
    for method, seeds in ("adaptive", records.seeds), ("polynomial", records.seeds[:1]):
        found = np.array(records._replace(seeds=seeds).of(f"{method} stop", models))
        for name, studies in ("All", found.ravel()), ("Held out", found[held_out].ravel()):
            converged = [record for record in studies if record["converged"]]
            right = sum(np.abs(record["true"][-1]).max() <= TOLERANCE for record in converged)
            runs = gmean([record["runs"][-1] for record in studies])
            rows.append([method, name, len(studies), f"{runs:.0f}", len(converged), right])
    header = [
        "Method",
        "Models",
        "Studies",
        "Runs",
        f"Converged in {BUDGET}",
        "Within the tolerance",
    ]
    return table(header, rows)


def hopeless(records: Records) -> str:
    """The error beside that which a random subset has on average."""
    random, rows = np.sqrt(1 / FEW_RUNS - 1 / COUNT), []
    for model, studies in zip(HOPELESS, records.of("adaptive, few runs", HOPELESS), strict=True):
        error = np.sqrt(np.mean([np.square(record["true"][-1]) for record in studies]))
        rows.append(
            [model.name, len(studies), f"{error:.3f}", f"{random:.3f}", f"{error / random:.2f}"]
        )
    return table(["Model", "Seeds", "Adaptive", "Random subset", "Ratio"], rows)
