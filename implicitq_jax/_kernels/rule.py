"""A quadrature rule, its statistics, and its file."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .. import _archive, _html
from .._errors import InputError, one_of, optional
from . import statistics
from .arrays import AnyArray, namespace, tracing
from .bases import Fourier, Polynomials
from .names import as_dict, named, numbered
from .space import Space


def _static(default: Any = None) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """Nodes and weights that give every function of a space its mean over the samples.

    A rule is an immutable pytree. The library makes rules; do not call the constructor.

    The statistics take `values` with one leading entry per node: scalars, whole fields, or a dict
    of those. NumPy float64 values stay in float64. A NaN at a node of weight zero is ignored.

    Attributes:
        nodes: The points at which to run the model, of shape (m, d).
        weights: Their weights, of shape (m,). None is negative, and they sum to 1.
        indices: The row of the samples that each node is, or -1 if it is none.
        residual: The largest moment error, relative to the function's root mean square.
        ok: Whether the residual is at most 1e-10 (1e-4 in float32).
        names: The names of the columns, or None if the samples had none.
        distances: After `relax`, how far each node is from the nearest sample, with each column in
            units of its standard deviation. Otherwise None.
    """

    nodes: AnyArray
    weights: AnyArray
    indices: AnyArray
    residual: AnyArray
    ok: AnyArray
    # The samples behind the rule: `_count` rows, whose weights sum to `_mass` · exp(`_log_unit`).
    _count: AnyArray
    _mass: AnyArray
    _log_unit: AnyArray
    names: tuple[str, ...] | None = _static()
    _space: Space | None = _static()
    distances: AnyArray | None = None

    def __len__(self) -> int:
        return int(self.weights.shape[-1])

    @property
    def unused(self) -> Any:
        """How many nodes have weight zero."""
        count = (self.weights == 0).sum(axis=-1)
        return int(count) if isinstance(count, np.integer) else count

    def integrate(self, f: Callable[[Any], Any]) -> Any:
        """The mean of `f`, a JAX function from one point to an array or a pytree of arrays."""
        if isinstance(self.nodes, np.ndarray) and not tracing():
            with jax.enable_x64(True):
                values = jax.tree.map(np.asarray, jax.vmap(f)(jnp.asarray(self.nodes)))
        else:
            values = jax.vmap(f)(jnp.asarray(self.nodes))
        return jax.tree.map(self.mean, values)

    def mean(self, values: Any) -> Any:
        """The weighted mean."""
        return statistics.apply(statistics.mean, self.weights, values)

    def var(self, values: Any) -> Any:
        """The variance of the samples' distribution (`ddof=0`). It is never negative."""
        return statistics.apply(statistics.var, self.weights, values)

    def std(self, values: Any) -> Any:
        """The standard deviation."""
        return statistics.apply(statistics.std, self.weights, values)

    def cov(self, values: Any) -> Any:
        """The covariance: values of shape (m, k) give shape (k, k)."""
        return statistics.apply(statistics.cov, self.weights, values)

    def skewness(self, values: Any) -> Any:
        """The third standardised moment, or NaN where the values are constant."""
        return statistics.apply(functools.partial(statistics.standardised, 3), self.weights, values)

    def kurtosis(self, values: Any) -> Any:
        """The fourth standardised moment: 3 for a normal distribution, NaN for a constant."""
        return statistics.apply(functools.partial(statistics.standardised, 4), self.weights, values)

    def to_dict(self, points: Any = None) -> dict[Any, Any]:
        """The nodes as the variables that came in, each with one leading entry per node.

        Columns such as `theta[1]` and `theta[2]` become one array. Give `points`, one or many, to
        have those instead of the nodes: `rule.integrate(lambda x: model(rule.to_dict(x)))`.
        """
        points = self.nodes if points is None else points
        return as_dict(self.names, namespace(points).asarray(points))

    def to_frame(self, library: str = "pandas") -> Any:
        """`_row`, `_weight` and the nodes, as a table of `"pandas"`, `"polars"` or `"pyarrow"`."""
        one_of("library", library, ("pandas", "polars", "pyarrow"))
        module, nodes = optional(library, "frames", "Rule.to_frame"), np.array(self.nodes)
        columns = {"_row": np.array(self.indices), "_weight": np.array(self.weights)}
        columns |= zip(self.names or numbered(nodes.shape[1]), nodes.T, strict=True)
        return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)

    def save(self, path: _archive.PathLike) -> None:
        """Write the rule to `path` as a versioned `.npz` without pickles, for `load`."""
        if np.ndim(self.weights) != 1:
            raise InputError("This is a batch of rules. Save each of them on its own.")
        arrays = {name.lstrip("_"): np.asarray(getattr(self, name)) for name in _ARRAYS}
        if self.distances is not None:
            arrays["distances"] = np.asarray(self.distances)
        space, header = self._space, dict[str, Any](names=self.names, space=None)
        header["variables"] = getattr(self.names, "variables", None)
        if space is not None and not space.custom:
            header["space"] = {"size": space.size}
            if isinstance(space.basis, Fourier):
                header["space"]["fourier"] = dataclasses.asdict(space.basis)
            elif space.basis is not None:
                arrays["exponents"] = np.asarray(space.exponents)
        _archive.write(path, header, arrays)

    def _facts(self) -> dict[str, str]:
        """What is worth showing of a rule that holds numbers."""
        facts = {"nodes": f"{len(self)} of {int(self._count):,} samples"}
        if self.unused:
            facts["nodes"] += f", {self.unused} of them without weight"
        if self.distances is not None:
            facts["nodes"] = (
                f"{len(self)}, moved up to {np.max(self.distances):.2g} standard deviations "
                f"from the nearest of {int(self._count):,} samples"
            )
        names = self.names or ()
        listed = ", ".join(names[:6]) + (", …" if len(names) > 6 else "")
        facts["columns"] = f"{self.nodes.shape[1]}" + (f" ({listed})" if names else "")
        facts["space"] = str(self._space or "a custom basis")
        facts["residual"] = f"{float(self.residual):.1e}" + ("" if self.ok else ", NOT EXACT")
        return facts

    def _showable(self) -> bool:
        concrete = isinstance(self.weights, np.ndarray | jax.Array) and not tracing()
        return concrete and self.weights.ndim == 1

    def _repr_html_(self) -> str | None:
        if not self._showable():
            return None
        nodes, weights = np.asarray(self.nodes)[:5, :6], np.asarray(self.weights)
        rows = [["row", "weight", *(self.names or numbered(nodes.shape[1]))[:6]]]
        for row, weight, node in zip(np.asarray(self.indices), weights, nodes, strict=False):
            rows.append([str(row), *(f"{value:.5g}" for value in (weight, *node))])
        rows += [["…"] * len(rows[0])] * (len(self) > len(nodes))
        return _html.table(rows, [repr(self)])

    def __repr__(self) -> str:
        if not self._showable():
            return f"Rule(nodes of shape {getattr(self.nodes, 'shape', self.nodes)})"
        return f"Rule({'; '.join(f'{key}: {fact}' for key, fact in self._facts().items())})"


_ARRAYS = [field.name for field in dataclasses.fields(Rule) if field.default is dataclasses.MISSING]


def frozen(rule: Rule) -> Rule:
    """`rule` with read-only NumPy arrays of its own, and Python scalars."""

    def freeze(leaf: AnyArray) -> Any:
        array = np.array(leaf)
        array.flags.writeable = False
        return array if array.ndim else array.item()

    return jax.tree.map(freeze, rule)


def load(path: _archive.PathLike) -> Rule:
    """Read the rule that `Rule.save` wrote to `path`.

    A custom basis is code, and is not stored: such a rule has all its nodes and statistics.
    """
    header, arrays = _archive.read(path)
    try:
        fields: dict[str, Any] = {name: arrays[name.lstrip("_")] for name in _ARRAYS}
        fields["distances"] = arrays.get("distances")
        count, dimension = arrays["nodes"].shape
        if not arrays["weights"].shape == arrays["indices"].shape == (count,):
            raise ValueError("the arrays differ in length")
        if (space := header["space"]) is not None:
            basis: Any = Fourier(**space["fourier"]) if "fourier" in space else None
            basis = Polynomials(arrays["exponents"]) if "exponents" in arrays else basis
            fields["_space"] = Space(dimension, space["size"], basis)
        names = header["names"] and named(header["names"], header.get("variables"))
        return frozen(Rule(**fields, names=names))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Save the rule again.") from error
