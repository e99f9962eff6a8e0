"""A quadrature rule. Only this file knows its private fields; the others use `Contents`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core import AnyArray, PathLike, WeightedPoints, namespace, one_of, optional, tracing
from .._core.names import as_dict, widened
from .._core.precision import values_at
from .._core.schema import Schema, decoded, schema_of
from .._spaces import Space
from . import statistics
from .contents import Contents, rule_html, rule_text
from .file import read_rule, write_rule
from .statistics import statistic_of

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """Nodes and weights that give every function of a space its mean over the samples.

    A rule is an immutable pytree. The library makes rules; do not call the constructor.

    The statistics take `values` with one leading entry per node: scalars, whole fields, or a dict
    of those. NumPy float64 values stay in float64. A NaN at a node of weight zero is ignored.
    A Series or a DataFrame whose index holds the nodes' `indices` is matched by that, and a list of
    Series by their labels.

    Attributes:
        nodes: The points at which to run the model, of shape (m, d).
        weights: Their weights, of shape (m,). None is negative, and they sum to 1.
        indices: The row of the samples that each node is, or -1 if it is none.
        residual: The largest moment error, relative to the function's root mean square.
            After `thin`, the maximum mean discrepancy.
        ok: Whether the residual is at most 1e-10 (1e-4 in float32). After `thin`, whether the
            samples, their weights and the kernel were valid.
        names: The names of the columns, or None if the samples had none. A categorical input has
            a column `name=label` of 0 or 1 per label. `to_dict` and `to_frame` give the labels.
        distances: After `relax`, how far each node is from the nearest sample, with each column in
            units of its standard deviation. Otherwise None.

    Examples:
        >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
        >>> print(rule.nodes[:, 0], rule.weights, rule.ok)
        [0. 4.] [0.75 0.25] True
    """

    nodes: AnyArray
    weights: AnyArray
    indices: AnyArray
    residual: AnyArray
    ok: AnyArray
    _extent: AnyArray
    _mass: AnyArray
    _log_unit: AnyArray
    names: tuple[str, ...] | None = dataclasses.field(default=None, metadata=_STATIC)
    _space: Space | None = dataclasses.field(default=None, metadata=_STATIC)
    distances: AnyArray | None = None
    _kernel: str | None = dataclasses.field(default=None, metadata=_STATIC)
    _schema: Schema | None = dataclasses.field(default=None, metadata=_STATIC)

    def __post_init__(self) -> None:
        # JAX reuses compiled code if the static fields are equal, and names compare as strings.
        object.__setattr__(self, "_schema", schema_of(self.names))

    def __len__(self) -> int:
        return int(self.weights.shape[-1])

    @property
    def unused(self) -> Any:
        """How many nodes have weight zero."""
        count = (self.weights == 0).sum(axis=-1)
        return int(count) if isinstance(count, np.integer) else count

    def integrate(self, f: Callable[[Any], Any]) -> Any:
        """The mean of `f`, a JAX function from one point to an array or a pytree of arrays.

        A point is a flat vector, or for a `Pytree` has its structure. An eager rule evaluates `f`
        in float64, unless `f` can only be traced in float32.

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(round(rule.integrate(lambda x: x[0] ** 2), 9))
            4.0
        """
        eager = isinstance(self.nodes, np.ndarray) and not tracing()
        return jax.tree.map(self.mean, values_at(f, self.names, self.nodes, eager))

    def _statistic(self, statistic: Callable[..., AnyArray], values: Any) -> Any:
        return statistic_of(statistic, self.weights, values, self.indices)

    def mean(self, values: Any) -> Any:
        """The weighted mean.

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(rule.mean(rule.nodes))
            [1.]
        """
        return self._statistic(statistics.mean, values)

    def var(self, values: Any) -> Any:
        """The variance of the samples' distribution (`ddof=0`). It is never negative.

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(rule.var(rule.nodes))
            [3.]
        """
        return self._statistic(statistics.var, values)

    def std(self, values: Any) -> Any:
        """The standard deviation.

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(rule.std(rule.nodes).round(3))
            [1.732]
        """
        return self._statistic(statistics.std, values)

    def cov(self, values: Any) -> Any:
        """The covariance: values of shape (m, k) give shape (k, k).

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(rule.cov([[x, -x] for x in rule.nodes[:, 0]])[0])
            [ 3. -3.]
        """
        return self._statistic(statistics.cov, values)

    def skewness(self, values: Any) -> Any:
        """The third standardised moment, or NaN where the values are constant.

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(rule.skewness(rule.nodes).round(3))
            [1.155]
        """
        return self._statistic(functools.partial(statistics.standardised, 3), values)

    def kurtosis(self, values: Any) -> Any:
        """The fourth standardised moment: 3 for a normal distribution, NaN for a constant.

        Examples:
            >>> rule = iq.build([0.0, 0.0, 0.0, 4.0], degree=4)
            >>> print(rule.kurtosis(rule.nodes).round(3))
            [2.333]
        """
        return self._statistic(functools.partial(statistics.standardised, 4), values)

    def to_dict(self, points: Any = None) -> dict[Any, Any]:
        """The nodes as the variables that came in, each with one leading entry per node.

        Columns such as `theta[1]` and `theta[2]` become one array. Give `points`, one or many, to
        have those instead of the nodes: `rule.integrate(lambda x: model(rule.to_dict(x)))`.
        The nodes of a `Pytree` come in its structure, even if that is no dict.

        Examples:
            >>> iq.build({"k": [1, 2], "rate": [0.5, 0.1]}, degree=1).to_dict()
            {'k': array([1, 2]), 'rate': array([0.5, 0.1])}
        """
        points = self.nodes if points is None else points
        return as_dict(self.names, namespace(points).asarray(points))

    def to_frame(self, library: str = "pandas") -> Any:
        """`_row`, `_weight` and the nodes, as a table of `"pandas"`, `"polars"` or `"pyarrow"`.

        Examples:
            >>> list(iq.build({"rate": [0.5, 0.1]}, degree=1).to_frame().columns)
            ['_row', '_weight', 'rate']
        """
        one_of("library", library, ("pandas", "polars", "pyarrow"))
        module = optional(library, "frames", "Rule.to_frame")
        columns = {"_row": np.array(self.indices), "_weight": np.array(self.weights)}
        columns |= decoded(self.names, np.array(self.nodes))
        return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)

    def save(self, path: PathLike) -> None:
        """Write the rule to `path` as a versioned `.npz` without pickles, for `load`.

        Examples:
            >>> iq.build([0.0, 1.0, 4.0], degree=1).save("rule.npz")
        """
        write_rule(contents_of(self), path)

    def _repr_html_(self) -> str | None:
        return rule_html(contents_of(self))

    def __repr__(self) -> str:
        return rule_text(contents_of(self))


def contents_of(rule: Rule) -> Contents:
    """The contents of `rule`, its private fields included."""
    samples = rule._extent, rule._mass, rule._log_unit
    nodes = WeightedPoints(rule.nodes, rule.weights, rule.indices, rule.residual, *samples)
    return Contents(nodes, rule._space, rule.names, rule.ok, rule.distances, rule._kernel)


def traced_rule(contents: Contents) -> Rule:
    """The rule of `contents`, with its arrays as they are."""
    nodes, space, names, ok, distances, kernel = contents
    points, weights, rows, residual, extent, mass, unit = nodes
    arrays = points, weights, rows, residual, ok, extent, mass, unit
    return Rule(*arrays, names, space, distances, kernel)


def eager_rule(contents: Contents) -> Rule:
    """The rule of `contents`, with read-only NumPy arrays of its own, and Python scalars."""

    def freeze(leaf: AnyArray) -> Any:
        array = np.array(leaf)
        array.flags.writeable = False
        return array if array.ndim else array.item()

    # Nodes that are not samples may have fractions in a column of integers.
    names = widened(contents.names, contents.nodes.points)
    return jax.tree.map(freeze, traced_rule(contents._replace(names=names)))


def load(path: PathLike) -> Rule:
    """Read the rule that `Rule.save` wrote to `path`.

    A custom basis is code, and is not stored: such a rule has all its nodes and statistics.

    Examples:
        >>> iq.build([0.0, 1.0, 4.0], degree=1).save("rule.npz")
        >>> len(iq.load("rule.npz"))
        2
    """
    return eager_rule(read_rule(path))
