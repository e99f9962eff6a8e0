"""BEAST: a trace log starts with `Sample`, or in version 1 `state`, and the log densities."""

from .reading import ONE_CHAIN, Reading, matching
from .table import Table

FROM_THE_START = "The chain includes its burn-in; see --burn-in."


def beast_reading(table: Table) -> Reading | None:
    counter, *rest = table.names
    densities = matching(r"(?i)posterior|joint|prior|(.*\.)?(tree)?likelihood(\..*)?", rest)
    counts = counter in ("Sample", "state") and 0 not in table.unusable
    if not counts or not densities or densities[0] != rest[0]:
        return None
    own = [counter, *densities]
    return Reading("a BEAST trace", bookkeeping=own, chains=ONE_CHAIN, remark=FROM_THE_START)
