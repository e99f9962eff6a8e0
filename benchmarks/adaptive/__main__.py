"""The adaptive method beside the polynomial one and other tools. All parts take over an hour."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

from ..harness import machine
from ..headlines import publish
from . import bands, readme, tables, trust
from .ablation import MODELS, ablation_table
from .awkward import AWKWARD
from .models import FAMILIES, ROUGH, USUAL, Model
from .records import Records
from .solvers import SOLVERS
from .tight import tight_tolerance
from .timing import first_calls, own_time, reopening


def _accuracy(records: Records, models: list[Model]) -> str:
    """The table, and the README's figure of the same records."""
    readme.draw_peers(records, models)
    return tables.accuracy(records, models)


def _ablation(records: Records, models: list[Model]) -> str:
    chosen = [model for model in models if any(model.name in each for each in MODELS.values())]
    names = (model.name for model in chosen)
    return ablation_table(dict(zip(names, records.of("ablation", chosen), strict=True)))


def _parts(records: Records) -> dict[str, Callable[[], str]]:
    usual = [model for model in USUAL if records.posteriors or not model.posterior]
    many_seeds = records._replace(seeds=range(3 * len(records.seeds)))
    groups = {
        "Usual, held out": [model for model in usual if model.held_out],
        "Noisy or with a jump, held out": [model for model in ROUGH if model.held_out],
        "Usual, tuned on": [model for model in usual if not model.held_out],
        "Noisy or with a jump, tuned on": [model for model in ROUGH if not model.held_out],
        "Genz, tuned on": FAMILIES,
    }
    with_solvers = groups | {
        "Solvers, held out": [model for model in SOLVERS if model.held_out],
        "Solvers, tuned on": [model for model in SOLVERS if not model.held_out],
    }
    held_out = {name: models for name, models in with_solvers.items() if "held out" in name}
    held_out["Awkward, held out"] = [model for model in AWKWARD if model.held_out]
    return {
        "accuracy": lambda: _accuracy(records, usual),
        "example": readme.example,
        "models": lambda: tables.by_model(records, usual + FAMILIES + ROUGH),
        "errors": lambda: tables.coverage(records, groups),
        "stopping": lambda: tables.stopping(records, usual),
        "hopeless": lambda: tables.hopeless(many_seeds),
        "awkward": lambda: trust.awkward(records, AWKWARD),
        "fields": lambda: trust.fields(records, AWKWARD),
        "solvers": lambda: trust.solvers(records, SOLVERS),
        "ablation": lambda: _ablation(records, usual + FAMILIES + SOLVERS + AWKWARD),
        "tight": tight_tolerance,
        "time": own_time,
        "passes": first_calls,
        "reopening": reopening,
        "quantiles": lambda: bands.quantile_accuracy(records, usual),
        "bands": lambda: bands.band_coverage(records, with_solvers),
        "predictions": lambda: bands.prediction_coverage(records, held_out),
        "float32": lambda: bands.single_precision(records, usual),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriors", nargs="?", type=Path, help="a folder of posteriordb's draws")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--keep", type=Path, help="a folder for the records, to resume from")
    parser.add_argument("--only", nargs="+", metavar="PART", help="such as accuracy or time")
    options = parser.parse_args()
    print(machine("scikit-learn", "openturns", "uqtestfuns"))
    with tempfile.TemporaryDirectory() as scratch:
        keep = options.keep or Path(scratch)
        keep.mkdir(parents=True, exist_ok=True)
        parts = _parts(Records(range(options.seeds), options.posteriors, keep))
        for name in options.only or parts:
            publish(f"adaptive {name}", parts[name]())


if __name__ == "__main__":
    main()
