"""Studies that are aimed at a tail, beside AK-MCS. All parts take over two hours."""

import argparse
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

from ..adaptive.solvers import SOLVERS
from ..harness import machine
from ..headlines import publish
from ..kept import records
from . import studies, tables
from .large import large_set
from .problems import LARGER, PUBLISHED

SOLVER_SEEDS = 3
OTHER_TARGET_SEEDS = 2


def _problems(seeds: int, keep: Path) -> str:
    listed = PUBLISHED + LARGER
    ours = records(studies.ours, listed, seeds, keep)
    peer = records(studies.peer, listed, seeds, keep)
    groups = {
        name: [own for problem, own in zip(listed, ours, strict=True) if problem.held_out == held]
        for name, held in (("Held out", True), ("Tuned on", False))
    }
    return f"{tables.problems(listed, ours, peer, len(PUBLISHED))}\n{tables.coverage(groups)}"


def _solvers(keep: Path) -> str:
    of = functools.partial(records, keep=keep)
    held_out = [model for model in SOLVERS if model.held_out]
    tuned_on = [model for model in SOLVERS if not model.held_out]
    aimed = of(studies.for_probability, SOLVERS, SOLVER_SEEDS)
    for_mean = of(studies.for_mean, SOLVERS, SOLVER_SEEDS)
    groups = {
        "Tuned on": of(studies.for_probability, tuned_on, SOLVER_SEEDS),
        "Held out": of(studies.for_probability, held_out, SOLVER_SEEDS),
        "Held out, aimed at the quantile": of(studies.for_quantile, held_out, OTHER_TARGET_SEEDS),
        "Held out, aimed at the CVaR": of(studies.for_cvar, held_out, OTHER_TARGET_SEEDS),
        "Held out, aimed at the mean": of(studies.for_mean, held_out, SOLVER_SEEDS),
    }
    return f"{tables.solvers(SOLVERS, aimed, for_mean)}\n{tables.coverage(groups)}"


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
        parts: dict[str, Callable[[], str]] = {
            "problems": functools.partial(_problems, options.seeds, keep),
            "solvers": functools.partial(_solvers, keep),
            "large": large_set,
        }
        for name in options.only or parts:
            publish(f"reliability {name}", parts[name]())


if __name__ == "__main__":
    main()
