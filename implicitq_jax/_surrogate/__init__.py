"""The fit of the runs: Gaussian processes and polynomials, stacked, behind `protocol.py`."""

from .candidates import candidate_count, candidate_source, input_space
from .cheap_fit import CheapFit, CheapFitter, Table
from .extrapolation import Limits, far_from_bulk, far_from_samples
from .gp.kernel import squared_distances
from .input_transform import InputSpace
from .multi_output import FEWEST_FITTED, StackedPosterior, StackedSurrogate
from .protocol import Points, Posterior, TrainingSet
from .trend import Covariate
