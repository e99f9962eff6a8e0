"""The report of a search: the objective and the limits along each design variable."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .._core import PathLike, html_table
from .._design.profiles import Profile
from .._design.result import (
    DesignResult,
    design_rows,
    design_text,
    extras_of,
    figure_rows,
    notes_of,
)
from .._study.result import write_report
from .._targets.probability import Probability
from .._targets.protocol import Constraint
from .canvas import BLUE, ORANGE, literal, subdivided
from .page import LISTED_FAILURES, image, result_sections, tag, write_page

PANEL_HEIGHT = 1.9
DECADES_BELOW = 2  # The axis of a small probability ends so far below its limit.


def _curve(ax: Any, profile: Profile, figures: np.ndarray, title: str) -> None:
    ordered = all(isinstance(each, int | float) for each in profile.values)
    places = profile.values if ordered else [literal(str(each)) for each in profile.values]
    ax.plot(places, figures, "-" if profile.continuous else "o", color=BLUE, markersize=4)
    chosen = places[profile.chosen], figures[profile.chosen]
    ax.plot(*chosen, "D", color=ORANGE, markeredgecolor="black", label="the design", zorder=3)
    ax.set_title(literal(title), fontsize="medium", loc="left")


def _limit(ax: Any, constraint: Constraint) -> None:
    limit = constraint.limit
    ax.axhline(limit, color="black", ls="--", lw=1, label="limit")
    if isinstance(constraint.target, Probability) and limit < 0.1:
        ax.set(yscale="log", ylim=(limit / 10**DECADES_BELOW, 1.5))
    low, high = ax.get_ylim()
    ax.axhspan(limit, high if constraint.upper else low, color="black", alpha=0.07, lw=0)
    ax.set_ylim(low, high)


def along(best: DesignResult, profile: Profile, ax: Any) -> None:
    """The objective, and below it each constraint. The side that breaks a limit is shaded."""
    name, constraints, *_ = extras_of(best)
    panels = subdivided(ax, 1 + len(constraints), 1, sharex="col")[:, 0]
    _curve(panels[0], profile, profile.objective, name)
    for panel, constraint, figures in zip(panels[1:], constraints, profile.bounded, strict=True):
        _curve(panel, profile, figures, str(constraint.target))
        _limit(panel, constraint)
    panels[-1].set_xlabel(literal(profile.name))
    panels[-1].legend(fontsize="small")


def _sections(best: DesignResult) -> Iterator[str]:
    extras = extras_of(best)
    message, *notes = notes_of(best)
    yield tag("p", message, "converged" if best.converged else "short")
    yield tag("h2", "The design")
    yield html_table(design_rows(best))
    yield html_table(figure_rows(best), notes)
    yield tag("h2", "Along each design variable")
    yield tag(
        "p",
        "The other variables stay at the design. The curves are the surrogate's, which is verified "
        "only at the design, and rough far from it.",
    )
    size = 5, 0.7 + PANEL_HEIGHT * (1 + len(extras.constraints))
    for profile in extras.profiles:
        description = f"The objective and the limits along {profile.name}"
        yield image(description, partial(along, best, profile), size)
    if best.failed:
        yield tag("h2", "Failures at all designs")
        listed = best.failures[:LISTED_FAILURES]
        rows = ([design_text(design), str(row), reason] for design, row, _, reason in listed)
        yield f'<div class="failures">{html_table([["design", "row", "reason"], *rows])}</div>'
    if best.result is not None:
        yield tag("h1", "The study at that design")
        yield from result_sections(best.result)


@write_report.register
def _write(best: DesignResult, path: PathLike) -> None:
    write_page("Design report", _sections(best), path)
