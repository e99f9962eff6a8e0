"""UltraNest: `chains/weighted_post.txt` has `weight`, `logl` and the parameters."""

from .reading import Reading
from .table import Table


def ultranest_reading(table: Table) -> Reading | None:
    if list(table.names[:4]) == ["logz", "logzerr", "logvol", "nlive"]:
        refusal = "It has no parameters. Give weighted_post.txt from the same folder."
        return Reading("UltraNest's record of a run", refusal=refusal)
    if list(table.names[:2]) != ["weight", "logl"]:
        return None
    in_cube = "_untransformed" in (table.path or "")[-40:]
    remark = "They lie in the unit cube; weighted_post.txt has the parameters." if in_cube else ""
    return Reading("UltraNest's samples", "weight", bookkeeping=["logl"], remark=remark)
