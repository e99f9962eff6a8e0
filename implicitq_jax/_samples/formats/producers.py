"""The programs whose output is recognised. The first recogniser that knows a table decides."""

import numpy as np

from . import bilby, counters, emcee, getdist, jags, nested_sampling, stan
from .table import Interpretation, Table

FOR_ANY_TABLE = [
    nested_sampling.recognise_anesthetic,
    getdist.recognise_cobaya,
    nested_sampling.recognise_ultranest,
    nested_sampling.recognise_dynesty,
    emcee.recognise_emcee,
    stan.recognise_r_posterior,
]

FOR_FILES_ONLY = [
    stan.recognise_stan,
    nested_sampling.recognise_dead_birth,
    getdist.recognise_montepython,
    getdist.recognise_getdist,
    jags.recognise_coda,
    bilby.recognise_bilby,
    counters.recognise_beast,
    counters.recognise_mrbayes,
    counters.recognise_dakota,
    counters.recognise_pest,
    counters.recognise_pest_by_variable,
    counters.recognise_nonmem,
    getdist.recognise_unnamed_chain,
    nested_sampling.recognise_dead_points,
]


def is_metadata_file(path: str) -> bool:
    """Whether a file only describes the chains beside it. A wildcard may bring it along."""
    of_getdist = path.endswith((".paramnames", ".ranges", ".properties.ini"))
    return of_getdist or bool(jags.coda_index(path))


def recognise(table: Table) -> Interpretation | None:
    """How to read `table`, if a known program wrote it. A rule's own table is never recognised."""
    if "_weight" in table.names or not table.names:
        return None
    recognisers = FOR_ANY_TABLE if table.path is None else FOR_ANY_TABLE + FOR_FILES_ONLY
    with np.errstate(all="ignore"):  # The values have not been checked yet.
        return next(filter(None, (recogniser(table) for recogniser in recognisers)), None)
