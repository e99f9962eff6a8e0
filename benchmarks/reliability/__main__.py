"""Studies that are aimed at a tail, beside AK-MCS. All parts take about four hours."""

import argparse
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

from ..adaptive.solvers import SOLVERS
from ..harness import machine
from ..headlines import publish
from . import studies, tables
from .large import large_set
from .problems import LARGER, PUBLISHED
from .records import records

SOLVER_SEEDS = 3
OTHER_TARGET_SEEDS = 2


def _parts(seeds: int, keep: Path) -> dict[str, Callable[[], str]]:
    of = functools.partial(records, keep=keep)
    listed = PUBLISHED + LARGER
    held_out = [model for model in SOLVERS if model.held_out]
    tuned_on = [model for model in SOLVERS if not model.held_out]

    def problems() -> str:
        ours = of(studies.ours, listed, seeds)
        return tables.problems(listed, ours, of(studies.peer, listed, seeds), len(PUBLISHED))

    def solvers() -> str:
        aimed = of(studies.for_probability, SOLVERS, SOLVER_SEEDS)
        return tables.solvers(SOLVERS, aimed, of(studies.for_mean, SOLVERS, SOLVER_SEEDS))

    def errors() -> str:
        groups = {
            "Problems, held out": (studies.ours, [p for p in listed if p.held_out], seeds),
            "Problems, tuned on": (studies.ours, [p for p in listed if not p.held_out], seeds),
            "Solvers, held out": (studies.for_probability, held_out, SOLVER_SEEDS),
            "Solvers, tuned on": (studies.for_probability, tuned_on, SOLVER_SEEDS),
            "Solvers, held out, for the quantile": (
                studies.for_quantile,
                held_out,
                OTHER_TARGET_SEEDS,
            ),
            "Solvers, held out, for the CVaR": (studies.for_cvar, held_out, OTHER_TARGET_SEEDS),
            "Solvers, held out, for the mean": (studies.for_mean, held_out, SOLVER_SEEDS),
        }
        return tables.coverage({name: of(*each) for name, each in groups.items()})

    return {"problems": problems, "solvers": solvers, "errors": errors, "large": large_set}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--keep", type=Path, help="a folder for the records, to resume from")
    parser.add_argument("--only", nargs="+", metavar="PART", help="such as problems or large")
    options = parser.parse_args()
    print(machine("scikit-learn", "uqtestfuns"))
    with tempfile.TemporaryDirectory() as scratch:
        keep = options.keep or Path(scratch)
        keep.mkdir(parents=True, exist_ok=True)
        parts = _parts(options.seeds, keep)
        for name in options.only or parts:
            publish(f"reliability {name}", parts[name]())


if __name__ == "__main__":
    main()
