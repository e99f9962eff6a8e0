"""The contents of a rule, which is how the rest of the package sees one, and their display."""

from typing import NamedTuple

import jax
import numpy as np

from .._core import AnyArray, WeightedPoints, html_table, input_names, tracing
from .._core.display import cell_text
from .._core.schema import with_labels
from .._spaces import Space

SHOWN_NODES = 5  # So many nodes are enough to recognise a rule.
SHOWN_NAMES = 6  # So many column names fit in a notebook's cell.


class Contents(NamedTuple):
    """All that a `Rule` holds.

    `space` is None after loading a rule of a custom basis, and in a rule from `thin`. Only such a
    rule has a `kernel`, which says in words what its discrepancy is measured with.
    """

    nodes: WeightedPoints
    space: Space | None
    names: tuple[str, ...] | None
    ok: AnyArray
    distances: AnyArray | None = None
    kernel: str | None = None


def facts(rule: Contents, used: int | None = None) -> dict[str, str]:
    """What to show of a rule with concrete values. `used` is the number of samples, if known."""
    count, dimension = rule.nodes.points.shape
    samples = f"{used or int(rule.nodes.extent):,} samples"
    unused = np.count_nonzero(np.asarray(rule.nodes.weights) == 0)
    nodes = f"{count} of {samples}" + (f", {unused} of them without weight" if unused else "")
    if rule.distances is not None:
        moved = f"moved up to {np.max(rule.distances):.2g} standard deviations"
        nodes = f"{count}, {moved} from the nearest of {samples}"
    names = input_names(rule.names)
    listed = ", ".join(names[:SHOWN_NAMES]) + (", …" if len(names) > SHOWN_NAMES else "")
    shape = {"nodes": nodes, "columns": f"{len(names)} ({listed})" if names else str(dimension)}
    if rule.kernel is not None:
        discrepancy = f"{float(rule.nodes.residual):.1e} under {rule.kernel}"
        return shape | {"discrepancy": discrepancy if rule.ok else "unknown, BAD INPUT"}
    return shape | {
        "space": str(rule.space or "a custom basis"),
        "residual": f"{float(rule.nodes.residual):.1e}" + ("" if rule.ok else ", NOT EXACT"),
    }


def _holds_numbers(rule: Contents) -> bool:
    """False for a traced rule, a batch of rules, and one whose leaves were replaced."""
    weights = rule.nodes.weights
    return isinstance(weights, np.ndarray | jax.Array) and not tracing() and weights.ndim == 1


def rule_text(rule: Contents) -> str:
    """The rule's `repr`."""
    if not _holds_numbers(rule):
        return f"Rule(nodes of shape {getattr(rule.nodes.points, 'shape', rule.nodes.points)})"
    return f"Rule({'; '.join(f'{key}: {fact}' for key, fact in facts(rule).items())})"


def rule_html(rule: Contents) -> str | None:
    """A table of the first nodes for Jupyter, above the `repr`."""
    if not _holds_numbers(rule):
        return None
    shown = rule.nodes.astype(np.float64).take(slice(SHOWN_NODES))
    names = input_names(rule.names, shown.points.shape[1])
    points = with_labels(rule.names, shown.points)
    lines = [["row", "weight", *names[:SHOWN_NAMES]]]
    for row, weight, node in zip(shown.rows, shown.weights, points, strict=True):
        lines.append([str(row), *map(cell_text, (weight, *node[:SHOWN_NAMES]))])
    if len(rule.nodes.rows) > SHOWN_NODES:
        lines.append(["…"] * len(lines[0]))
    return html_table(lines, [rule_text(rule)])
