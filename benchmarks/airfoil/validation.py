"""Checks of the solver: symmetry, d'Alembert's zero drag, and lift beside inviscid XFOIL."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from ..harness import table
from .grid import Section
from .solver import solve

CASES = [("2412", 2.0), ("0012", 4.0), ("4415", 1.0)]
MACH = 0.3


def naca(digits: str) -> Section:
    """The section with these four digits."""
    return Section(int(digits[2:]) / 100, int(digits[0]) / 100, int(digits[1]) / 10 or 0.4)


def xfoil_lift(digits: str, alpha: float) -> float | None:
    """XFOIL's lift for its own section, which has an open tip. None if it is not installed."""
    if not (shutil.which("xfoil") and shutil.which("xvfb-run")):
        return None
    script = f"NACA {digits}\nOPER\nMACH {MACH}\nPACC\npolar\n\nALFA {alpha}\n\nQUIT\n"
    with tempfile.TemporaryDirectory() as folder:
        # Debian's build crashes with its graphics switched off, so it gets a virtual screen.
        command = ["xvfb-run", "--auto-servernum", "xfoil"]
        subprocess.run(
            command, input=script, text=True, cwd=folder, capture_output=True, timeout=60
        )
        return float(Path(folder, "polar").read_text().splitlines()[-1].split()[1])


def report(around: int) -> str:
    """The tables of the checks, for the study's grid and those half and twice as fine."""
    rows = []
    for cells in (around // 2, around, 2 * around):
        symmetric, lifting = solve(naca("0012"), 0, 0.5, cells), solve(naca("2412"), 2, MACH, cells)
        figures = f"{abs(symmetric.lift):.0e}", f"{symmetric.drag:.1e}", f"{lifting.lift:.4f}"
        rows.append([f"{cells} × {cells // 4}", *figures, f"{lifting.drag:.1e}", lifting.cycles])
    header = [
        "Cells",
        "0012 at 0°, Mach 0.5: lift",
        "Drag",
        "2412 at 2°, Mach 0.3: lift",
        "Drag",
        "Cycles",
    ]
    lifts = []
    for digits, alpha in CASES:
        ours, theirs = solve(naca(digits), alpha, MACH, around).lift, xfoil_lift(digits, alpha)
        beside = (
            ["not installed", ""]
            if theirs is None
            else [f"{theirs:.4f}", f"{ours / theirs - 1:+.1%}"]
        )
        lifts.append([f"NACA {digits} at {alpha:g}°", f"{ours:.4f}", *beside])
    return f"{table(header, rows)}\n{table(['Mach 0.3', 'Lift', 'XFOIL', 'Difference'], lifts)}"
