"""A common look for the figures in the docs."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, PINK, SKY, RED = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
)


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3) -> tuple[Figure, Any]:
    """A figure, and its axes in one flat array."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def save(figure: Figure, folder: Path, name: str) -> None:
    """Write `figure` among the figures of the docs in `folder`."""
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "figures" / f"{name}.png", dpi=100)
