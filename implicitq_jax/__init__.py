"""Quadrature from samples: a few of them, with positive weights that keep the moments of all."""

from . import plot, removal
from ._edges import dask as _dask
from ._edges import objects as _objects
from ._edges.readers.samples import read_samples
from ._edges.study import Study, propagate
from ._errors import InputError
from ._host import sharded as _sharded
from ._host import sources as _sources
from ._host import tables as _tables
from ._host.build import build, compress
from ._host.merge import merge, update
from ._host.minimize import minimize
from ._host.moments import moments
from ._host.nested.refine import refine
from ._host.relax import relax
from ._kernels.bases import Fourier, Legendre, Polynomials
from ._kernels.rule import Rule, load

_sources.ADAPTERS += [_sharded.adapt, _dask.adapt]
_tables.CONVERTERS += [_objects.convert]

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
    "merge",
    "minimize",
    "moments",
    "plot",
    "propagate",
    "read_samples",
    "refine",
    "relax",
    "removal",
    "update",
]
