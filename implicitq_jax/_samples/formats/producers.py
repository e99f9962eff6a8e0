"""The programs whose output is recognised. The first that knows a table decides."""

import numpy as np

from .anesthetic import anesthetic_reading
from .beast import beast_reading
from .bilby import bilby_reading
from .cobaya import cobaya_reading
from .dakota import dakota_reading
from .dead_birth import dead_birth_reading
from .dynesty import dynesty_reading
from .emcee import emcee_reading
from .getdist import getdist_reading, unnamed_chain_reading
from .jags import coda_index, jags_reading
from .montepython import montepython_reading
from .mrbayes import mrbayes_reading
from .pest import pest_reading
from .posterior import posterior_reading
from .reading import Reading, Recogniser
from .stan import stan_reading
from .table import Table
from .ultranest import ultranest_reading

OF_ANY_TABLE: list[Recogniser] = [
    anesthetic_reading,
    cobaya_reading,
    ultranest_reading,
    dynesty_reading,
    emcee_reading,
    posterior_reading,
]
"""These know a dataframe or a dict as well as a file."""

OF_FILES: list[Recogniser] = [
    stan_reading,
    dead_birth_reading,
    montepython_reading,
    getdist_reading,
    jags_reading,
    bilby_reading,
    beast_reading,
    mrbayes_reading,
    dakota_reading,
    pest_reading,
    unnamed_chain_reading,
]


def is_side_file(path: str) -> bool:
    """Whether a file only describes the chains beside it. A wildcard may bring it along."""
    return path.endswith((".paramnames", ".ranges")) or bool(coda_index(path))


def recognised(table: Table) -> Reading | None:
    """The reading of `table`, if its producer is known. A rule's own table has none."""
    if "_weight" in table.names or not table.names:
        return None
    recognisers = OF_ANY_TABLE if table.path is None else OF_ANY_TABLE + OF_FILES
    with np.errstate(all="ignore"):  # The values have not been checked yet.
        return next(filter(None, (recognise(table) for recognise in recognisers)), None)
