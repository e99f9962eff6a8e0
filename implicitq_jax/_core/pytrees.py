"""Pytrees as flat vectors, and the structure that restores them."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import AnyArray


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Pytree:
    """Samples as any JAX pytree whose arrays all have the draws on their first axis.

    Models, losses, integrands and bases then get a point in that structure. A leaf that is no
    array, such as an activation function, is the same in every point.

    Attributes:
        tree: Dicts, lists, named tuples, Equinox modules, or any other registered nodes.

    Examples:
        >>> layers = [{"w": np.arange(12.0).reshape(4, 3)}, {"w": np.ones(4)}]
        >>> rule = iq.build(iq.Pytree(layers), degree=1)
        >>> print(round(rule.integrate(lambda net: net[0]["w"].sum() * net[1]["w"]), 9))
        16.5
    """

    tree: Any


def unwrapped(given: Any) -> Any:
    return unwrapped(given.tree) if isinstance(given, Pytree) else given


def is_node(thing: Any) -> bool:
    """Whether JAX looks inside `thing`."""
    return not jax.tree_util.all_leaves([thing])


def is_array(leaf: Any) -> bool:
    return hasattr(leaf, "shape") and hasattr(leaf, "dtype") and not isinstance(leaf, type)


def leading_length(tree: Any) -> int | None:
    """The length of the first axis, if all the arrays of `tree` have the same."""
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(tree) if is_array(leaf)}
    return lengths.pop()[0] if len(lengths) == 1 and () not in lengths else None


@dataclasses.dataclass(frozen=True)
class Slot:
    """The place of an array in a structure, with the type that the array is to have."""

    dtype: str = "float64"
    in_jax: bool = False

    @classmethod
    def of(cls, array: AnyArray) -> "Slot":
        return cls(np.dtype(array.dtype).name, isinstance(array, jax.Array))

    def holding(self, kind: str) -> "Slot":
        """This slot, widened if it cannot hold numbers of this `kind`: "b", "i" or "f"."""
        own = jnp.dtype(self.dtype).kind
        too_narrow = (own == "b" and kind != "b") or (own in "iu" and kind == "f")
        return Slot("float64" if kind == "f" else "int64", self.in_jax) if too_narrow else self

    def converted(self, values: AnyArray) -> AnyArray:
        """`values` in this type. On the host, fractions are never cut to integers."""
        dtype = jnp.dtype(self.dtype)
        if isinstance(values, jax.Array):
            return values.astype(jax.dtypes.canonicalize_dtype(dtype))
        converted = values.astype(dtype)
        if dtype.kind in "iub" and (converted != values).any():
            converted = values
        return jnp.asarray(converted) if self.in_jax else converted[()]


def _key(entry: Any) -> str | int:
    key = next(getattr(entry, name) for name in ("key", "idx", "name") if hasattr(entry, name))
    return key if isinstance(key, str | int) else str(key)


class Structure(NamedTuple):
    """A pytree without its arrays. Each of the `leaves` is a `Slot` or a constant."""

    treedef: Any
    leaves: tuple[Any, ...]

    def __hash__(self) -> int:
        return hash(self.treedef)  # A constant need not be hashable.

    def __reduce__(self) -> Any:
        return Structure.of, (self.template(),)  # Equinox's `treedef` does not survive a pickle.

    @classmethod
    def of(cls, template: Any) -> "Structure":
        """That of a pytree with a `Slot` for each array."""
        leaves, treedef = jax.tree.flatten(template)
        return cls(treedef, tuple(leaves))

    def slots(self) -> list[Slot]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Slot)]

    def untyped(self) -> "Structure":
        """The same structure, whatever the types of its arrays."""
        return self.with_slots(Slot() for _ in self.leaves)

    def with_slots(self, slots: Iterable[Slot]) -> "Structure":
        return Structure.of(self.filled(slots))

    def template(self) -> Any:
        return jax.tree.unflatten(self.treedef, self.leaves)

    def filled(self, arrays: Iterable[Any]) -> Any:
        """The pytree with these `arrays` in its slots."""
        arrays = iter(arrays)
        leaves = (next(arrays) if isinstance(leaf, Slot) else leaf for leaf in self.leaves)
        return jax.tree.unflatten(self.treedef, leaves)


class Dissected(NamedTuple):
    """The `arrays` of a pytree, the keys that lead to each, and all the rest of it."""

    arrays: list[Any]
    paths: list[tuple[str | int, ...]]
    structure: Structure


def dissected(
    tree: Any,
    slot_for: Callable[[Any], Slot | None],
    is_leaf: Callable[[Any], bool] | None = None,
) -> Dissected:
    """`tree` taken apart. `slot_for` gives None for a leaf that is a constant."""
    found, treedef = jax.tree.flatten_with_path(tree, is_leaf)
    arrays = []
    paths = []
    leaves = []
    for path, leaf in found:
        slot = slot_for(leaf)
        leaves.append(slot or leaf)
        if slot:
            arrays.append(leaf)
            paths.append(tuple(map(_key, path)))
    return Dissected(arrays, paths, Structure(treedef, tuple(leaves)))


def rooted(path: tuple[str | int, ...], root: str) -> tuple[str | int, ...]:
    """`path`, behind `root` unless it begins with a name."""
    return path if path and isinstance(path[0], str) else (root, *path)


def dotted(path: Iterable[str | int]) -> str:
    return ".".join(map(str, path))


def entry_of(tree: Any, index: int | np.ndarray) -> Any:
    """The pytree at this `index` along the first axis of its arrays."""
    return jax.tree.map(lambda leaf: leaf[index] if is_array(leaf) else leaf, tree)
