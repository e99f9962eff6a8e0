"""Each tool on one model. All get the outputs in units of their standard deviation."""

import functools
from collections.abc import Callable

from . import peers, studies
from .ablation import ablation

TOOLS: dict[str, Callable[..., studies.Record]] = {
    "adaptive": studies.adaptive,
    "polynomial": studies.polynomial,
    "random": peers.on_random_runs(lambda points, values, samples: values),
    "scikit-learn": peers.on_random_runs(peers.gaussian_process),
    "OpenTURNS": peers.on_random_runs(peers.sparse_chaos),
    "adaptive, few runs": studies.adaptive_few,
    "adaptive stop": studies.adaptive_stop,
    "polynomial stop": studies.polynomial_stop,
    **{
        f"adaptive to {t:.0%}": functools.partial(studies.to_tolerance, t)
        for t in (0.01, 0.02, 0.1)
    },
    "polynomial bands": studies.polynomial_bands,
    "ablation": ablation,
}
