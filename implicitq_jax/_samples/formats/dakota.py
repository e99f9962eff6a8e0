"""Dakota: an annotated table has a counter behind %, `interface`, the variables and responses."""

from .reading import ONE_CHAIN, Reading, matching
from .table import Table

_RESPONSES = r"obj_fn|(obj_fn|response_fn|least_sq_term|nln_(in)?eq_con)_\d+"
"""The names that responses have unless their user gives others."""


def dakota_reading(table: Table) -> Reading | None:
    counter = table.names[0]
    if counter not in ("%eval_id", "%mcmc_id", "%sample_id"):
        return None
    own = [counter, *matching(f"interface|{_RESPONSES}", table.names)]
    chains = ONE_CHAIN if counter == "%mcmc_id" else ()
    return Reading("a Dakota table", bookkeeping=own, chains=chains)
