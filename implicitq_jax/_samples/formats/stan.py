"""Stan: its settings stand in comments, and its own columns end in two underscores."""

import math
import re
from collections.abc import Sequence

from .reading import Reading, matching
from .table import Table

_NO_DRAWS = {
    "optimize": "the steps of CmdStan's optimiser",
    "log_prob": "CmdStan's log density",
}

_USE_DRAWS = "These are not samples. Give the output of sample, variational, pathfinder or laplace."

_APPROXIMATE = "The draws are from an approximation of the posterior."


def _settings(comments: Sequence[str]) -> dict[str, str]:
    return dict(re.findall(r"#\s*(\w+)\s*=\s*(\w+)", "\n".join(comments)))


def saved_warmup(comments: Sequence[str]) -> int:
    """The rows of warm-up under these `comments`."""
    settings = _settings(comments)
    saved = settings.get("save_warmup") in ("1", "true")
    if not saved or settings.get("algorithm") == "fixed_param":
        return 0
    count, thin = settings.get("num_warmup", settings.get("warmup", "0")), settings.get("thin", "1")
    if not re.fullmatch(r"\d{2,18}", count + thin, re.ASCII):
        return 0
    return math.ceil(int(count) / max(1, int(thin)))


def _method(table: Table) -> str | None:
    """That of the settings, or else the one that writes such columns."""
    settings, names = _settings(table.comments), set(table.names)
    if "method" in settings and ("stan_version_major" in settings or names & {"lp__", "log_p__"}):
        return settings["method"]
    if "converged__" in names or any("Point Estimate" in line for line in table.comments[:3]):
        return "optimize" if "lp__" in names else None
    marks = {"accept_stat__": "sample", "log_g__": "variational", "lp_approx__": "pathfinder"}
    return next((method for name, method in marks.items() if name in names), None)


def _variational(table: Table) -> Reading:
    """The first row is the approximation's mean, with 0 for each density."""
    densities = table.head(*matching(r"lp__|log_[pg]__", table.names))
    # Without the comments, that row may have been removed too, and only the densities show it.
    shown = "log_g__" in table.names or table.comments
    skipped = int(bool(shown and len(densities) and not densities[0].any()))
    remark = "The first row is their mean, and is left out." if skipped else ""
    return Reading("the draws of CmdStan's ADVI", skipped=skipped, remark=remark)


def stan_reading(table: Table) -> Reading | None:
    method = _method(table)
    if method in _NO_DRAWS:
        return Reading(_NO_DRAWS[method], refusal=_USE_DRAWS)
    if method == "variational":
        return _variational(table)
    if method in ("pathfinder", "laplace"):
        return Reading(f"the draws of CmdStan's {method}", remark=_APPROXIMATE)
    if method == "generate_quantities":
        remark = "If the fit saved its warm-up, that is among them; see --burn-in."
        return Reading("CmdStan's generated quantities", chains=(0,), remark=remark)
    return Reading("Stan's draws") if method == "sample" else None
