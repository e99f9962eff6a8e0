"""MontePython: GetDist's format, in files DATE_STEPS__1.txt beside a `log.param`.

That lists each parameter as [mean, least, most, sigma, scale, role]. The chains hold those that
vary, and then the derived ones, all in units of their scale.
"""

import os
import re

from ..._core import listing
from .cells import number
from .decoding import side_lines
from .getdist import chain_reading, parameter_count
from .reading import ONE_CHAIN, Reading
from .table import Table

_PARAMETER = re.compile(
    r"""\s*data\.parameters\[['"](?P<name>.+?)['"]\]\s*=\s*\[(?:[^,]*,){3}"""
    r"""(?P<sigma>[^,]*),(?P<scale>[^,]*),\s*['"](?P<role>\w+)"""
)


def montepython_reading(table: Table) -> Reading | None:
    folder, file = os.path.split(table.path or "")
    log = os.path.join(folder, "log.param")
    if not table.nameless or not re.search(r"__\d+\.txt", file) or not os.path.isfile(log):
        return None
    entries = {found["name"]: found for found in map(_PARAMETER.match, side_lines(log)) if found}
    roles = {name: entry["role"] for name, entry in entries.items()}
    derived = [name for role in ("derived", "derived_lkl") for name in roles if roles[name] == role]
    fixed = [name for name, entry in entries.items() if number(entry["sigma"], ".") == 0]
    names = [name for name in entries if name not in derived + fixed] + derived
    if len(names) != parameter_count(table):
        return None
    scaled = [name for name in names if number(entries[name]["scale"], ".") != 1]
    remark = f"The values of {listing(scaled)} stay in units of their scale in log.param."
    reading = chain_reading("a MontePython chain", names, ONE_CHAIN)
    return reading._replace(remark=remark if scaled else "")
