"""Small tables for Jupyter."""

import html
from collections.abc import Iterable, Sequence


def table(rows: Iterable[Sequence[str]], notes: Iterable[str] = ()) -> str:
    """`rows`, of which the first is the header, and a paragraph for each note."""
    lines = []
    for place, row in enumerate(rows):
        tag = "td" if place else "th"
        lines.append("".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{body}</table>" + "".join(f"<p>{html.escape(note)}</p>" for note in notes)
