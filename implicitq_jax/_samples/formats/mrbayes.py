"""MrBayes: a `.p` file has a line `[ID: …]`, then `Gen`, the log densities and the parameters."""

from .beast import FROM_THE_START
from .reading import ONE_CHAIN, Reading, matching
from .table import Table


def mrbayes_reading(table: Table) -> Reading | None:
    densities = matching(r"(?i)LnL|LnPr|lnLike|lnPrior", table.names[1:3])
    if table.names[0] != "Gen" or not densities:
        return None
    own = ["Gen", *densities]
    return Reading("a MrBayes trace", bookkeeping=own, chains=ONE_CHAIN, remark=FROM_THE_START)
