"""The default refinement: thin an exact rule on a pool down to the old nodes and a few more."""

import numpy as np

from .pool import Pool
from .thin import culled, thin
from .tilt import FEASIBLE

THINNINGS, CHEAP_THINNINGS, CHEAP_RANK = 3, 10, 40
"""Thinning is greedy and random, so another go may save a node. A small space gets more of them."""


def on_old_nodes(pool: Pool) -> np.ndarray | None:
    """Exact weights that need no new node, if there are any."""
    old = pool.values[: pool.old] / np.linalg.norm(pool.values[: pool.old], axis=1)[:, None]
    if pool.old < len(pool.moments):
        span = np.linalg.qr(old.T)[0]
        if np.linalg.norm(pool.moments - span @ (pool.moments @ span)) > FEASIBLE:
            return None
    return pool.tilted(np.arange(len(pool.prior)) < pool.old)


def with_old_nodes(pool: Pool, weights: np.ndarray) -> np.ndarray:
    """`weights`, shared with the old nodes that have none, where that is possible."""
    if weights[: pool.old].all():
        return weights
    among = (weights > 0) | (np.arange(len(weights)) < pool.old)
    shared = pool._replace(prior=pool.prior + weights).tilted(among)
    return weights if shared is None else shared


def _best_thinning(pool: Pool, exact: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of a few thinnings, the one with fewest new nodes. `exact` is positive on the old ones."""
    rank = len(pool.moments)

    def new_nodes(weights: np.ndarray) -> int:
        return int(np.count_nonzero(weights[pool.old :]))

    best, ideal = exact, max(1, rank - pool.old)
    attempts = CHEAP_THINNINGS if rank <= CHEAP_RANK else THINNINGS
    start = culled(pool.values, exact, pool.old)
    for _ in range(attempts if pool.old < rank else 1):
        # Half a percent more nodes is not worth another thinning.
        if new_nodes(best) <= ideal + rank // 200:
            break
        try:
            thinned = thin(pool.values, start, pool.old, rng)
        except np.linalg.LinAlgError:  # The points that are allowed do not span the space.
            break
        best = min(best, thinned, key=new_nodes)
    return best


def fewest_new(pool: Pool, exact: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Weights with the moments of the `exact` ones, on few new nodes."""
    best = _best_thinning(pool, exact, rng) if exact[: pool.old].all() else exact
    # Spare nodes leave freedom to even out the old weights.
    if np.count_nonzero(best) > len(pool.moments):
        prior = np.concatenate([pool.prior[: pool.old], best[pool.old :]])
        evened = pool._replace(prior=prior).tilted(best > 0)
        best = best if evened is None else evened
    return best
