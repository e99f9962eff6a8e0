"""The tables of quantiles, probabilities and the surrogate in float32."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import gmean

from ..harness import table
from .awkward import AWKWARD
from .models import COUNT, Model
from .records import Records
from .studies import ROUNDING, SIZES
from .tables import covered_and_median, study_errors, without_exact


def quantile_accuracy(records: Records, models: Sequence[Model]) -> str:
    """Geometric means over `models` but for the `EXACT` ones, and over those held out."""
    models = without_exact(models)
    held_out = np.array([model.held_out for model in models])
    ours = study_errors(records, "adaptive", models, "quantiles")
    theirs = study_errors(records, "scikit-learn", models, "quantiles")
    rows = []
    for name, which in ("All", slice(None)), ("Held out", held_out):
        pairs = zip(gmean(ours[which]), gmean(theirs[which]), strict=True)
        rows.append([name, *(f"{a:.1e} against {b:.1e} ({b / a:.0f}×)" for a, b in pairs)])
    return table(["Models", *(f"{size} runs" for size in SIZES)], rows)


def band_coverage(records: Records, groups: dict[str, list[Model]]) -> str:
    """How often each `error` covers the true error, and the median of their ratio."""
    cases = [(name, "adaptive", records, models) for name, models in groups.items()]
    name, models = next(iter(groups.items()))
    cases.append((name, "polynomial", records._replace(seeds=records.seeds[:1]), models))
    rows = []
    for name, method, some, models in cases:
        tool = "polynomial bands" if method == "polynomial" else method
        studies = [record for each in some.of(tool, models) for record in each]
        rows.append([name, method, len(studies)])
        # No probability is resolved below one sample, and no quantile below rounding.
        for key, least in ("quantiles", ROUNDING), ("tails", ROUNDING), ("chances", 1 / COUNT):
            margins = [
                np.maximum(each[f"{key}, estimated"], least) / np.maximum(np.abs(each[key]), least)
                for each in studies
            ]
            rows[-1].append("{:.1%}, {:.1f}".format(*covered_and_median(margins)))
    kinds = "2.5%, 50%, 97.5%", "0.1%, 99.9%", "Probabilities"
    return table(["Models", "Method", "Studies", *kinds], rows)


def prediction_coverage(records: Records, groups: dict[str, list[Model]]) -> str:
    """The fraction of the samples at which the error of `predict` holds, study by study."""
    rows = []
    for name, models in groups.items():
        tools = [f"adaptive to {m.tolerance:.0%}" if m in AWKWARD else "adaptive" for m in models]
        found = (records.of(tool, [model])[0] for tool, model in zip(tools, models, strict=True))
        covered = np.ravel([[study["predictions"] for study in each] for each in found])
        shares = (covered < 0.9).mean(), (covered > 0.995).mean()
        figures = covered.mean(), np.median(covered), *shares
        rows.append([name, covered.size, *(f"{each:.1%}" for each in figures)])
    return table(["Models", "Fits", "Mean", "Median", "Fits below 90%", "Fits above 99.5%"], rows)


def single_precision(records: Records, models: Sequence[Model]) -> str:
    """How far `surrogate` lies from `predict` with x64 off, after the last round of one seed."""
    found = records._replace(seeds=records.seeds[:1]).of("adaptive", models)
    typical, largest, stated = np.transpose([each[0]["float32"] for each in found])
    rows = [
        [name, f"{np.median(figures):.0e}", f"{figures.max():.0e}"]
        for name, figures in (("Root mean square", typical), ("Largest", largest))
    ]
    within = (
        f"\nOn {(stated >= 1).sum()} of {len(stated)} models, every sample is within `accuracy`.\n"
    )
    return table(["Difference", "Median model", "Worst model"], rows) + within
