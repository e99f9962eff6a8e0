"""Programs that are recognised by the counter in the first column of their tables."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core import InputError, listing
from ..fields import from_columns
from .table import ONE_CHAIN, Chunk, Interpretation, Table, matching, table_of


def _trace(description: str, bookkeeping: list[str]) -> Interpretation:
    remark = "The chain includes its burn-in; see --burn-in."
    return Interpretation(description, bookkeeping=bookkeeping, chains=ONE_CHAIN, remark=remark)


def recognise_beast(table: Table) -> Interpretation | None:
    """A BEAST trace log starts with `Sample`, or in version 1 `state`, and the log densities."""
    counter, *rest = table.names
    densities = matching(r"(?i)posterior|joint|prior|(.*\.)?(tree)?likelihood(\..*)?", rest)
    has_counter = counter in ("Sample", "state") and 0 not in table.unusable
    if not has_counter or not densities or densities[0] != rest[0]:
        return None
    return _trace("a BEAST trace", [counter, *densities])


def recognise_mrbayes(table: Table) -> Interpretation | None:
    """A MrBayes `.p` file has a line `[ID: …]`, then `Gen`, log densities and parameters."""
    densities = matching(r"(?i)LnL|LnPr|lnLike|lnPrior", table.names[1:3])
    if table.names[0] != "Gen" or not densities:
        return None
    return _trace("a MrBayes trace", ["Gen", *densities])


def recognise_dakota(table: Table) -> Interpretation | None:
    """Dakota's annotated table has a counter behind %, `interface`, variables and responses."""
    counter = table.names[0]
    if counter not in ("%eval_id", "%mcmc_id", "%sample_id"):
        return None
    default_responses = r"obj_fn|(obj_fn|response_fn|least_sq_term|nln_(in)?eq_con)_\d+"
    bookkeeping = [counter, *matching(f"interface|{default_responses}", table.names)]
    chains = ONE_CHAIN if counter == "%mcmc_id" else ()
    return Interpretation("a Dakota table", bookkeeping=bookkeeping, chains=chains)


def recognise_pest(table: Table) -> Interpretation | None:
    """A PEST++ ensemble names each realisation in `real_name`, by a number or as `base`."""
    counter = table.names[0]
    # A column of words is left out anyway, and may well name people.
    if counter.lower() != "real_name" or 0 in table.unusable:
        return None
    has_words = not table.could_be_dimension(counter)
    return Interpretation("a PEST++ ensemble", bookkeeping=[counter], plain_fails=has_words)


def recognise_pest_by_variable(table: Table) -> Interpretation | None:
    """With `ies_csv_by_reals(false)`, PEST++ writes a row per parameter, named in `var_name`."""
    if table.names[0].lower() != "var_name" or 0 not in table.unusable:
        return None
    realisations = [k for k in range(1, len(table.names)) if k not in table.unusable]
    chunks = list(table.read([0, *realisations]))
    names = [str(name) for chunk in chunks for name in chunk.labels[0]]
    if len(set(names)) < len(names):  # These are labels of samples.
        return None
    values = np.concatenate([chunk.values[:, 1:] for chunk in chunks])
    fields = from_columns(dict(zip(names, values, strict=True)), None)
    unread = [table.names[k] for k in table.unusable if k and table.names[k]]
    return Interpretation(
        "a PEST++ ensemble with a column per realisation",
        table=table_of(fields, table.where),
        remark=f"No numbers are in {listing(unread)}, which is left out." if unread else "",
    )


def recognise_nonmem(table: Table) -> Interpretation | None:
    """NONMEM's `.ext` file numbers its burn-in below 0, and ends with rows of summaries."""
    title = " ".join(cell for row in table.above for cell in row if row != table.above[-1])
    has_title = title.startswith("TABLE NO.")
    if table.names[0] != "ITERATION" or not (has_title or matching(r"THETA\d+", table.names)):
        return None
    if has_title and not re.search(r"(?i)bayes|nuts", title):
        refusal = "They are no samples. Give the .ext file of METHOD=BAYES or NUTS."
        return Interpretation("the iterations of a NONMEM estimation", refusal=refusal)
    iterations = np.concatenate([chunk.values[:, 0] for chunk in table.read([0])])
    draws = np.flatnonzero(iterations >= 0)
    if not len(draws) or np.ptp(draws) >= len(draws):
        cause = "several tables" if len(draws) else "only its burn-in"
        raise InputError(f"{table.where} holds {cause}. Give the table of one finished estimation.")

    def read(wanted: Sequence[int]) -> Iterator[Chunk]:
        left = draws[-1] + 1
        for values, row_numbers, labels in table.read(wanted):
            labels = {index: column[:left] for index, column in labels.items()}
            yield Chunk(values[:left], row_numbers[:left], labels)
            left = max(0, left - len(values))

    negative = len(iterations) - len(draws)
    remark = f"Its {negative:,} rows at negative iterations, burn-in or summaries, are left out."
    return Interpretation(
        "a NONMEM chain",
        bookkeeping=["ITERATION", *matching(r"\w*OBJ", table.names)],
        chains=ONE_CHAIN,
        table=table._replace(read=read),
        skipped=int(draws[0]),
        remark=remark if negative else "",
    )
