"""Progress bars that show in terminals and notebooks, and stay out of logs."""

import sys
from typing import Any

from tqdm import tqdm


def _watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


def bar(unit: str, shown: bool | None = None, **options: Any) -> tqdm:
    """A bar on standard error. By default it shows only if a person is watching."""
    shown = _watched() if shown is None else shown
    return tqdm(unit=f" {unit}", disable=not shown, leave=False, **options)
