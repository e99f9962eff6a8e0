"""What every other folder shares: errors, tolerances, names, and weighted points."""

from .arrays import (
    AnyArray,
    ceil_div,
    in_parts,
    namespace,
    nonzero_or_one,
    pad_rows,
    root_mean_square,
    tiled,
    tracing,
)
from .display import html_table, progress_bar, say, text_table
from .errors import InputError, RowError, listing, one_of, optional, quietly, warn, whole_number
from .files import PathLike, replacing
from .names import split_name
from .points import PointIndex, distinct, locate
from .schema import Input, indicators_of, input_names, inputs_of, named, numbered
from .threads import blas_threads, float64
from .tolerances import Tolerance, moment_tolerance, rank_tolerance
from .weighted import Subset, WeightedPoints, in_sequence, joined
