"""The output of nested sampling: anesthetic, UltraNest, dynesty, PolyChord and MultiNest."""

import os
import re
from typing import Any

import numpy as np

from ..._core import numbered, split_name
from ..columns import INDEX, UNLISTED
from ..fields import Fields, from_columns
from .getdist import COBAYA_COLUMNS
from .table import Interpretation, Table, matching

DYNESTY = Interpretation("dynesty's results", "logwt", logs=True)

UNWEIGHTED = (
    "They have no weights yet. Give the weighted samples, ROOT.txt or weighted_post.txt, or make "
    "them with anesthetic.read_chains(ROOT).to_csv(FILE)."
)

_RAW_FILE = re.compile(r".*(dead-birth|phys_live-birth|phys_live)\.(txt|points)(\.gz)?", re.DOTALL)
_DEAD_FILE = re.compile(r"(.*_dead\.txt|(.*[^a-zA-Z])?ev\.dat)(\.gz)?", re.DOTALL)


def _anesthetic_header(table: Table) -> list[str] | None:
    """anesthetic's CSV has a row of names, perhaps one of labels, and one that names the index."""
    rows = [[cell.strip() for cell in row] for row in table.above if len(row) == len(table.names)]
    labelled = any("labels" in row[:2] for row in rows[-2:])
    rows = [row for row in rows if "labels" not in row[:2]]
    if len(rows) < 2 or "weights" not in rows[-1] or rows[-2][rows[-1].index("weights")]:
        return rows[-1] if labelled and rows and not rows[-1][0] else None
    return [name or level for name, level in zip(*rows[-2:], strict=True)]


def _without_label(name: str) -> str:
    """Parquet and dataframes show a column of anesthetic as one string, "(name, label)"."""
    labelled = re.fullmatch(r"""\((['"]?)(.*?)\1, .*\)""", name, re.DOTALL)
    return labelled[2] if labelled else name


def recognise_anesthetic(table: Table) -> Interpretation | None:
    """anesthetic's samples are a pandas frame with the index level `weights` and column labels."""
    header = _anesthetic_header(table)
    levels = [table.names[k] for k, why in table.unusable.items() if why in (INDEX, UNLISTED)]
    # Without labels, only logL tells anesthetic's CSV from that of any other frame.
    unlabelled = list(table.names[:2]) == ["", "weights"] and "logL" in table.names
    in_frame = table.fields is None or table.fields.flat
    if not (header or unlabelled or ("weights" in levels and in_frame)):
        return None
    names = header or list(map(_without_label, table.names))
    bookkeeping = matching(rf"logL|logL_birth|logP|nlive|chain|{COBAYA_COLUMNS}", names)
    weights = "weights" if "weights" in names else None
    # The first points of a nested run are born at -inf.
    births = (table.names[k] for k, name in enumerate(names) if name == "logL_birth")
    infinite = not weights and not all(map(table.could_be_dimension, births))
    return Interpretation(
        "anesthetic's samples", weights, bookkeeping=bookkeeping, names=names, plain_fails=infinite
    )


def recognise_ultranest(table: Table) -> Interpretation | None:
    """UltraNest's `chains/weighted_post.txt` has `weight`, `logl` and the parameters."""
    if list(table.names[:4]) == ["logz", "logzerr", "logvol", "nlive"]:
        refusal = "It has no parameters. Give weighted_post.txt from the same folder."
        return Interpretation("UltraNest's record of a run", refusal=refusal)
    if list(table.names[:2]) != ["weight", "logl"]:
        return None
    in_cube = "_untransformed" in (table.path or "")[-40:]
    remark = "They lie in the unit cube; weighted_post.txt has the parameters." if in_cube else ""
    return Interpretation("UltraNest's samples", "weight", bookkeeping=["logl"], remark=remark)


def recognise_dynesty(table: Table) -> Interpretation | None:
    """dynesty's arrays, in a dict or an `.npz` file, are `samples` and the log weights `logwt`."""
    if not {"logwt", "logl", "samples[0]"} <= set(table.names):
        return None
    bookkeeping = [name for name in table.names if split_name(name)[0] != "samples"]
    return DYNESTY._replace(bookkeeping=bookkeeping)


def dynesty_fields(results: Any) -> Fields | None:
    """The samples in dynesty's `Results`, or in the sampler that has them."""
    results = getattr(results, "results", results)
    if not hasattr(results, "logwt"):
        return None
    samples = np.asarray(results.samples)
    columns = dict(zip(numbered(samples.shape[1]), samples.T, strict=True))
    return from_columns(columns | {"logwt": results.logwt}, DYNESTY)


def _are_contours(table: Table, death: str, birth: str) -> bool:
    """Raw points are sorted by log-likelihood, and the first are born at -inf or at -1e30."""
    deaths, births = table.head(death, birth).T
    ordered = len(deaths) > 1 and (deaths[1:] >= deaths[:-1]).all()
    return bool(ordered and births[0] <= -1e29 and np.all(births <= deaths))


def recognise_dead_birth(table: Table) -> Interpretation | None:
    """The raw points of PolyChord or MultiNest have birth and death contours, but no weights."""
    names = table.names
    raw = bool(_RAW_FILE.fullmatch(os.path.basename(table.path or "")))
    if not raw and "nlive" not in names:  # With nlive, anesthetic has computed the weights.
        # MultiNest writes two more columns after the contours.
        pairs = [names[-2:], names[-4:-2]] if table.nameless else [["logL", "logL_birth"]]
        raw = any(len(pair) == 2 and _are_contours(table, *pair) for pair in pairs)
    description = "the dead-birth points of nested sampling"
    return Interpretation(description, refusal=UNWEIGHTED) if raw else None


def _rises_unevenly(table: Table, name: str) -> bool:
    """Whether a column is sorted, and is no counter or grid."""
    steps = np.diff(table.head(name)[:, 0])
    uneven = len(steps) >= 10 and len(np.unique(steps.round(6))) > len(steps) / 2
    return bool(uneven and (steps >= 0).all())


def recognise_dead_points(table: Table) -> Interpretation | None:
    """Dead points have no header, and are sorted by log-likelihood.

    That is PolyChord's first or last column, and in MultiNest's `ev.dat` the third from the end.
    """
    names = table.names
    by_file_name = bool(_DEAD_FILE.fullmatch(os.path.basename(table.path or "")))
    if not (by_file_name or (table.nameless and len(names) > 2)):
        return None
    candidates = dict.fromkeys([names[0], names[-1], *names[-3:-2]])
    sorted_by = next((name for name in candidates if _rises_unevenly(table, name)), None)
    if sorted_by is None:
        return None
    if by_file_name and table.nameless and len(names) > 1:
        description = "the dead points of nested sampling, which are not samples"
        return Interpretation(description, refusal=UNWEIGHTED)
    cause = f"It is sorted by {sorted_by!r}, as the dead points of nested sampling are."
    return Interpretation(remark=f"{cause} If it holds those, they are not samples. {UNWEIGHTED}")
