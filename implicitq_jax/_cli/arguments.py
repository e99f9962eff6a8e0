"""Rewriting the words of a command line that argparse would misread."""

import argparse
import re
from collections.abc import Sequence

LATER_FLAGS = (
    {"--result-file"},
    {"--output-bounds", "--case", "--last", "--select", "--failed-value", "--axis", "--grid"}
    | {"--replace", "--probability", "--cvar", "--mean", "--std"}
    | {"--asynchronous", "--reuse", "--stochastic"}
    | {"--low-fidelity", "--low-fidelity-cost", "--relax"},
)
"""Flags that came later than others with the same first letters, release by release."""


def _release(flag: str) -> int:
    """The number of the group of `LATER_FLAGS` that has `flag`, or 0 for an original one."""
    return next((number for number, flags in enumerate(LATER_FLAGS, 1) if flag in flags), 0)


def _in_full(word: str, flags: Sequence[str]) -> str:
    """An abbreviation keeps its meaning when a later flag begins with it too."""
    matches = [flag for flag in flags if flag.startswith(word)]
    oldest = [flag for flag in matches if _release(flag) == min(map(_release, matches))]
    return oldest[0] if len(oldest) == 1 and word not in flags else word


def normalised(words: Sequence[str], parser: argparse.ArgumentParser) -> list[str]:
    """`words` with their flags in full, and joined to a value such as -1e30 or -1:1."""
    actions = parser._option_string_actions  # noqa: SLF001
    found: list[str] = []
    for place, word in enumerate(words):
        previous = actions.get(found[-1]) if found and found[-1].startswith("--") else None
        if word == "--":
            return [*found, *words[place:]]
        if previous is not None and previous.nargs is None and re.match(r"-([\d.]|inf)", word):
            found[-1] += f"={word}"
        elif word.startswith("--"):
            flag, equals, value = word.partition("=")
            found.append(_in_full(flag, list(actions)) + equals + value)
        else:
            found.append(word)
    return found
