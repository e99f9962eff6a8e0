"""Quadrature from samples: a few of them, with positive weights that keep the moments of all."""

from . import removal
from ._edges.study import Study, propagate
from ._errors import InputError
from ._host.build import build, compress
from ._host.minimize import minimize
from ._host.moments import moments
from ._host.nested.refine import refine
from ._host.relax import relax
from ._kernels.bases import Fourier, Legendre, Polynomials
from ._kernels.rule import Rule, load

__version__ = "0.1.0"

__all__ = [
    "Fourier",
    "InputError",
    "Legendre",
    "Polynomials",
    "Rule",
    "Study",
    "build",
    "compress",
    "load",
    "minimize",
    "moments",
    "propagate",
    "refine",
    "relax",
    "removal",
]
