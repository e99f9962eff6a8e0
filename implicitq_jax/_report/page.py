"""A result as one HTML page. Figures are embedded images, and every text is escaped."""

import base64
import html
import io
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .._analysis.sensitivity import sensitivity_of, sensitivity_rows
from .._core import InputError, PathLike, html_table, input_names, optional, replacing
from .._core.display import cell_text
from .._runs.entries import entry_names, parts_of
from .._runs.outputs import flatten
from .._study.result import Result, extras_of, notes_of, rows_of, target_rows, write_report
from .._targets.quantile import Quantile, by_level
from .accuracy import convergence, validation
from .fields import field
from .spread import SHOWN_INPUTS, USUAL_QUANTILES, distribution, sensitivity
from .tail import tail, tail_targets

DRAWN_OUTPUTS = 6  # So many outputs get figures.
LISTED_FAILURES = 200  # So many failures get a row.
LISTED_INPUTS = 8  # A failure's row shows so many inputs.
SQLITE = b"SQLite format 3"  # How a run store begins.

HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>TITLE</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: white;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccc }
table { display: block; overflow-x: auto; border-collapse: collapse;
  font-variant-numeric: tabular-nums }
table + table { margin-top: 1rem }
td { white-space: nowrap }
th, td { padding: 0.2rem 0.7rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
td:first-child, .failures td, .failures th { text-align: left; white-space: pre-wrap }
img { width: 23.5rem; max-width: 100%; vertical-align: top }
.wide img { width: 35rem }
.converged, .short { padding: 0.5rem 0.8rem; border-left: 5px solid #009E73; background: #f4f4f4 }
.short { border-color: #D55E00 }
</style>
</head>
<body>
<h1>TITLE</h1>
"""


def tag(name: str, text: str, kind: str = "") -> str:
    opening = f'{name} class="{kind}"' if kind else name
    return f"<{opening}>{html.escape(text)}</{name}>"


def image(description: str, draw: Callable[..., Any], size: tuple[float, float] = (5, 3.7)) -> str:
    """What `draw` puts on the axes `ax`. No window or display is involved."""
    figures = optional("matplotlib.figure", "plot", "A report")
    figure = figures.Figure(figsize=size, layout="constrained")
    stream = io.BytesIO()
    draw(ax=figure.subplots())
    with warnings.catch_warnings():  # The tables have the names that a figure's font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(stream, format="png", dpi=150, metadata={"Software": None})
    data = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{data}">'


def _answer(result: Result) -> Iterator[str]:
    analysis, quantiles, chains, axes, targets, _ = extras_of(result)
    if not quantiles and (analysis.fittable or analysis.complete):
        quantiles = by_level(USUAL_QUANTILES, Quantile(USUAL_QUANTILES).evaluate(analysis))
    message, *notes = notes_of(result, chains)
    yield tag("p", message, "converged" if result.converged else "short")
    yield tag("h2", "The answer")
    if targets:
        yield html_table(target_rows(targets))
    meaning = (
        "The quadrature error, and a quantile's, are distances from the figure over all samples."
    )
    yield html_table(rows_of(result, quantiles, axes), [meaning, *notes])


def _drawn(result: Result) -> list[int]:
    """Every entry if there are few, and else the entry of most error in each part."""
    layout, errors = flatten(result.error)
    if len(errors) <= DRAWN_OUTPUTS:
        return list(range(len(errors)))
    return [part[np.argmax(errors[part])] for part in parts_of(layout).values()][:DRAWN_OUTPUTS]


def _tails(result: Result) -> Iterator[str]:
    extras = extras_of(result)
    outermost = [Quantile(q) for q in sorted(extras.quantiles) if not 0.1 < q < 0.9]
    drawn = [*tail_targets(result), *outermost][:DRAWN_OUTPUTS]
    if drawn and extras.analysis.fittable:
        yield tag("h2", "Tails")
        for target in drawn:
            drawing = image(f"The tail for the {target}", partial(tail, result, target), (7, 4))
            yield f'<span class="wide">{drawing}</span>'


def _figures(result: Result) -> Iterator[str]:
    analysis = extras_of(result).analysis
    names = entry_names(analysis.layout)
    fields = [(key, shape) for key, shape in analysis.layout if len(shape) in (1, 2)]
    fields = [(key, shape) for key, shape in fields if math.prod(shape) > DRAWN_OUTPUTS]
    if fields:
        yield tag("h2", "Fields")
    for key, shape in fields[:DRAWN_OUTPUTS]:
        size = (7, 4) if len(shape) == 1 else (7, 2.8)
        draw = partial(field, result, output=key)
        drawing = image(f"The spread of {key or 'the output'}", draw, size)
        yield f'<span class="wide">{drawing}</span>'
    yield tag("h2", "Distribution, validation and convergence")
    if not analysis.fittable:
        yield tag("p", "There are too few runs for a surrogate.")
    figures = [distribution, validation, convergence] if analysis.fittable else [convergence]
    for entry in _drawn(result):
        yield tag("h3", names[entry])
        for figure in figures:
            draw = partial(figure, result, output=entry)
            yield image(f"The {figure.__name__} of {names[entry]}", draw)


def _inputs(result: Result) -> Iterator[str]:
    yield tag("h2", "Sensitivity")
    try:
        indices, notes = sensitivity_of(extras_of(result).analysis, None, None)
    except InputError as error:
        yield tag("p", str(error))
        return
    height = 1.4 + 0.3 * min(len(indices.names), SHOWN_INPUTS)
    drawing = image("Shares of the variance", partial(sensitivity, indices), (7, height))
    yield f'<div class="wide">{drawing}</div>'
    meaning = (
        "Shares of the variance of all outputs. The first-order share is what an input explains "
        "alone, and the total share what is left when all the others are known."
    )
    yield html_table(sensitivity_rows(indices), [meaning, *notes])


def _failures(result: Result) -> Iterator[str]:
    analysis = extras_of(result).analysis
    yield tag("h2", "Failures")
    yield tag("p", f"{result.failed} of {result.runs} runs failed.")
    names = input_names(analysis.names, analysis.dimension)[:LISTED_INPUTS]
    rows = [["row", *names, "reason"]]
    for row, point, reason in result.failures[:LISTED_FAILURES]:
        rows.append([str(row), *map(cell_text, point[:LISTED_INPUTS]), reason])
    cut = [f"Listed are the first {LISTED_FAILURES}."] if result.failed > LISTED_FAILURES else []
    if result.failed:
        yield f'<div class="failures">{html_table(rows, cut)}</div>'


def _may_be_store(path: PathLike) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as existing:
        return existing.read(len(SQLITE)) == SQLITE


def result_sections(result: Result) -> Iterator[str]:
    for section in _answer, _tails, _figures, _inputs, _failures:
        yield from section(result)


def write_page(title: str, sections: Iterable[str], path: PathLike) -> None:
    optional("matplotlib.figure", "plot", "A report")
    if _may_be_store(path):
        raise InputError(f"{path} may be a run store, and is left as it is. Name another file.")
    page = HEAD.replace("TITLE", title) + "\n".join(sections) + "\n</body>\n</html>\n"
    with replacing(path) as stream:
        stream.write(page.encode(errors="replace"))


@write_report.register
def _write(result: Result, path: PathLike) -> None:
    write_page("Study report", result_sections(result), path)
