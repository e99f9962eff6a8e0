"""The options that say what a study is aimed at."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from .._core import InputError
from .._runs.runs import Runs
from .._study.rounds import recorded_targets
from .._targets.aim import Aim
from .._targets.cvar import CVaR
from .._targets.mean import Mean
from .._targets.probability import Probability
from .._targets.protocol import Target
from .._targets.std import Std


def add_target_options(parser: argparse.ArgumentParser) -> None:
    about = "They must meet the tolerance. The default is the mean. Each may be repeated."
    add = parser.add_argument_group("targets", about).add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--probability", metavar="EVENT", help="such as 'stress>350', '<0' or '1<x<2'", **many)
    about = "the mean of the tail: 0.99 is the highest 1%%, and 0.01 the lowest"
    add("--cvar", metavar="[NAME=]LEVEL", help=about, **many)
    add("--mean", nargs="?", metavar="NAME", help="of this output, or of all", **many)
    add("--std", nargs="?", metavar="NAME", help="of this output, or of all", **many)
    add("--quantiles", nargs="+", metavar="Q", help="such as 0.025,0.975; they add to the targets")


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def rising_event(sides: Sequence[float | str]) -> Probability | None:
    """The chance that the `sides` rise, if they are an output's name with limits beside it."""
    match sides:
        case [float(low), str(name)]:
            return Probability(above=low, output=name or None)
        case [str(name), float(high)]:
            return Probability(below=high, output=name or None)
        case [float(low), str(name), float(high)]:
            return Probability(low, high, output=name or None)
    return None


def _probability(event: str) -> Probability:
    """The target that `stress>350`, `350<stress` or `300<stress<350` describes."""
    words = [word.strip() for word in re.split("[<>]", event)]
    signs = set(re.findall("[<>]=?", event))
    if signs == {">"}:
        words.reverse()
    sides = [word if (limit := _number(word)) is None else limit for word in words]
    if signs in ({"<"}, {">"}) and (found := rising_event(sides)):
        return found
    remedy = "Give an output, a strict < or >, and a limit, in quotes: 'stress>350' or '1<x<2'."
    raise InputError(f"--probability {event}: {remedy}")


def _cvar(text: str) -> CVaR:
    name, _, word = text.rpartition("=")
    level = _number(word)
    if level is None:
        raise InputError(f"--cvar {text}: Give a level such as 0.99, or stress=0.99.")
    return CVaR(level, lower=level < 0.5, output=name or None)


def _quantiles(options: argparse.Namespace) -> list[float]:
    """The numbers after `--quantiles`, which commas or spaces separate."""
    words = " ".join(options.quantiles or ()).replace(",", " ").split()
    try:
        return [float(word) for word in words]
    except ValueError as error:
        remedy = "Give numbers such as 0.025,0.975, after the files."
        raise InputError(f"--quantiles {' '.join(options.quantiles)}: {remedy}") from error


def aim_from(options: argparse.Namespace) -> Aim:
    targets: list[Target] = [*map(_probability, options.probability), *map(_cvar, options.cvar)]
    targets += [Mean(output=name) for name in options.mean]
    targets += [Std(output=name) for name in options.std]
    return Aim.of(targets or None, _quantiles(options))


def or_recorded(aim: Aim, runs: Runs) -> Aim:
    """The `aim`, with the targets of the store's latest round if it has none."""
    return aim._replace(targets=aim.targets or recorded_targets(runs))
