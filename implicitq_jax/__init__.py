"""Quadrature from samples: a few of them, with positive weights that keep the moments of all."""

from . import plot, removal
from ._analysis.sensitivity import Sensitivity
from ._analysis.surrogate import Surrogate
from ._core import InputError
from ._core.pytrees import Pytree
from ._core.versions import __version__ as __version__
from ._design.optimize import optimize_design
from ._design.result import DesignFailure, DesignResult
from ._quadrature.build import build, compress
from ._quadrature.merge import merge, update
from ._quadrature.minimize import Minimum, minimize
from ._quadrature.moments import moments
from ._quadrature.nested.refine import refine
from ._quadrature.relax import relax
from ._quadrature.thinning import thin
from ._report import design as _reports  # noqa: F401  It provides each result's `report`.
from ._rule import Rule, load
from ._runs.runs import Request
from ._samples import SampleFiles, Samples, read_samples
from ._samples.distributions import draw
from ._spaces import Fourier, Legendre, Polynomials
from ._study.propagate import propagate
from ._study.result import Failure, Level, Result, Scatter, Status
from ._study.study import Study
from ._targets.cvar import CVaR
from ._targets.mean import Mean
from ._targets.probability import Probability
from ._targets.protocol import Constraint, Estimate, Target
from ._targets.quantile import Quantile
from ._targets.std import Std

__all__ = [
    "CVaR",
    "Constraint",
    "DesignFailure",
    "DesignResult",
    "Estimate",
    "Failure",
    "Fourier",
    "InputError",
    "Legendre",
    "Level",
    "Mean",
    "Minimum",
    "Polynomials",
    "Probability",
    "Pytree",
    "Quantile",
    "Request",
    "Result",
    "Rule",
    "SampleFiles",
    "Samples",
    "Scatter",
    "Sensitivity",
    "Status",
    "Std",
    "Study",
    "Surrogate",
    "Target",
    "build",
    "compress",
    "draw",
    "load",
    "merge",
    "minimize",
    "moments",
    "optimize_design",
    "plot",
    "propagate",
    "read_samples",
    "refine",
    "relax",
    "removal",
    "thin",
    "update",
]
