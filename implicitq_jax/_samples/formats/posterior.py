"""R's posterior: `.log_weight`, and the counters `.chain`, `.iteration` and `.draw`."""

import re
from collections.abc import Sequence

from .reading import Reading
from .table import Table


def _side_by_side(names: Sequence[str]) -> bool:
    """Whether every variable has a column for each chain, 1.mu or X1.mu, as in a `draws_array`."""
    found = [re.fullmatch(r"X?([0-9]{1,4})\.([^\d].*)", name) for name in names if name]
    chains = {int(each[1]) for each in found if each}
    variables = {each[2] for each in found if each}
    whole = len(found) == len(chains) * len(variables) and all(found)
    return whole and len(chains) > 1 and chains == set(range(1, len(chains) + 1))


def posterior_reading(table: Table) -> Reading | None:
    if _side_by_side(table.names):
        cause = "The columns look like chains side by side, but each is a dimension."
        return Reading(remark=f"{cause} If so, save as_draws_df(draws) from R instead.")
    weights = ".log_weight" if ".log_weight" in table.names else None
    if not weights and not {".chain", ".iteration", ".draw"} <= set(table.names):
        return None
    return Reading("the draws of R's posterior", weights, logs=True)
