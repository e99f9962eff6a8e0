"""All that a study is aimed at, and the form in which its plans keep that."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._analysis.analysis import MOST_SIMULATED
from .._analysis.screening import Marks
from .._core import InputError, Tolerance
from .._runs.outputs import Layout
from .cvar import CVaR
from .mean import Mean
from .probability import Probability
from .protocol import Sum, Target
from .quantile import Quantile, checked_levels
from .statistic import Statistic
from .std import Std

KINDS = {kind.__name__: kind for kind in (Mean, Std, Quantile, Probability, CVaR)}


def checked_target(target: Any) -> Target:
    if not isinstance(target, Statistic | Sum):
        remedy = "Give one such as iq.Mean(), iq.Quantile(0.99) or iq.Probability(above=350)."
        raise InputError(f"{target!r:.80} is not a target. {remedy}")
    return target


def checked_targets(targets: Any) -> tuple[Target, ...]:
    """A caller's `targets=`: one, or several."""
    if targets is None:
        return ()
    listed = targets if isinstance(targets, list | tuple) else [targets]
    if not listed:
        raise InputError("targets is empty. Give at least one, or leave it out for the mean.")
    return tuple(dict.fromkeys(map(checked_target, listed)))


def checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    """A caller's `quantiles=`."""
    if quantiles is None or (isinstance(quantiles, list | tuple) and not quantiles):
        return ()
    return tuple(checked_levels(quantiles).ravel().tolist())


def _decoded(fields: dict[str, Any]) -> Target:
    fields = dict(fields)
    kind = fields.pop("kind")
    if kind == "Sum":
        return Sum(
            [(factor, _decoded(term)) for factor, term in fields["terms"]], fields["constant"]
        )
    return KINDS[kind](**fields)


def statistics_in(target: Target) -> list[Statistic]:
    return [term for _, term in target.as_sum().terms if isinstance(term, Statistic)]


def _misfit(target: Target, layout: Layout) -> InputError | None:
    """Why a target cannot be taken of an output with this `layout`, if so."""
    try:
        for statistic in statistics_in(target):
            statistic.selection(layout)
            statistic.marks(layout)
    except InputError as error:
        return error
    return None


class MeanTolerance(NamedTuple):
    """The tolerances of the means that are targets, each with the entries that it holds for."""

    parts: list[tuple[range, Tolerance]]

    def allowed(self, means: np.ndarray) -> np.ndarray:
        """The largest error of each mean. It is infinite for one that is no target."""
        allowed = np.full(len(means), np.inf)
        for entries, tolerance in self.parts:
            allowed[entries] = np.minimum(allowed[entries], tolerance.allowed(means[entries]))
        return allowed


class Aim(NamedTuple):
    """A caller's `targets`, or without any the mean; and the `quantiles` that add to those."""

    targets: tuple[Target, ...] = ()
    quantiles: tuple[float, ...] = ()

    @classmethod
    def of(cls, targets: Any, quantiles: Any) -> "Aim":
        return cls(checked_targets(targets), checked_quantiles(quantiles))

    @classmethod
    def decoded(cls, text: str | None) -> "Aim":
        """The aim of a plan. One that this release cannot read counts as the mean."""
        try:
            fields = json.loads(text or "{}")
            return cls(tuple(map(_decoded, fields["targets"])), tuple(fields["quantiles"]))
        except (LookupError, TypeError, ValueError):
            return cls()

    def encoded(self) -> str | None:
        if self == Aim():
            return None
        targets = [each.encoded() for each in self.targets]
        return json.dumps({"targets": targets, "quantiles": self.quantiles}, sort_keys=True)

    def check(self, layout: Layout | None) -> None:
        """Refuse a target that the model's output does not have."""
        for target in self.targets:
            if layout and (error := _misfit(target, layout)):
                raise InputError(f"In the target {target!r:.120}: {error}")

    def within(self, layout: Layout | None) -> "Aim":
        """The aim without any target that `check` would refuse."""
        fitting = (each for each in self.targets if not (layout and _misfit(each, layout)))
        return self._replace(targets=tuple(fitting))

    def judged(self) -> Iterator[Target]:
        """All that must meet a tolerance. The quantiles come last."""
        for target in self.targets or [Mean()]:
            terms = statistics_in(target) if isinstance(target, Sum) else []
            strict = [term for term in terms if term.has_tolerance()]
            yield from strict if terms and strict == terms else [target, *strict]
        if self.quantiles:
            yield Quantile(self.quantiles)

    def beyond_means(self) -> list[Target]:
        """What is judged, but for the means. Those are judged with the rule that gives them."""
        return [each for each in self.judged() if not isinstance(each, Mean)]

    def mean_tolerance(self, layout: Layout, default: Tolerance) -> MeanTolerance:
        means = [each for each in self.judged() if isinstance(each, Mean)]
        parts = [(each.selection(layout).entries, each.tolerance(default)) for each in means]
        return MeanTolerance(parts)

    def statistics(self) -> list[Statistic]:
        return [each for target in self.judged() for each in statistics_in(target)]

    def tails(self, layout: Layout) -> dict[int, Marks]:
        """The entries whose tails are simulated, with their marks. A whole field has too many."""
        found: dict[int, Marks] = {}
        for statistic in self.statistics():
            entries, _ = statistic.selection(layout)
            if len(entries) <= MOST_SIMULATED:
                for entry, marks in zip(entries, statistic.marks(layout), strict=False):
                    found[entry] = marks.joined(found.get(entry, Marks()))
        return found

    def has_tails(self, layout: Layout) -> bool:
        return any(each.marks(layout) for each in self.statistics())

    def only_tails(self, layout: Layout) -> bool:
        """Whether every target is made of tails that are simulated."""
        return all(0 < len(each.marks(layout)) <= MOST_SIMULATED for each in self.statistics())

    def entries(self, layout: Layout) -> tuple[int, ...]:
        """The entries that are aimed at, if each target names its output."""
        statistics = self.statistics()
        if any(each.output is None for each in statistics):
            return ()
        return tuple(sorted({k for each in statistics for k in each.selection(layout).entries}))
