"""What `bounds=` may hold, and the designs that it allows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import implicitq_jax as iq
from implicitq_jax._design.variables import DesignSpace

BOUNDS = {
    "width": (-0.3, 0.1),
    "fixed": (2, 2),
    "count": range(10**12, 0, -7),
    "ohms": np.array([4.7, 1.0, 2.2]),
    "pair": {3, 8},
    "metal": ("tin", "iron"),
    "flag": [True, False],
    "shape": [np.sin, np.cos, None],
}


@given(st.integers(0, 1000))
def test_every_design_that_a_search_can_reach_has_values_from_the_bounds(seed):
    rng = np.random.default_rng(seed)
    designs = DesignSpace(BOUNDS)
    (start,) = designs.latin_hypercube(1, rng)
    neighbours = [design for _, design in designs.neighbours(start)]
    edges = designs.at([0] * len(BOUNDS)), designs.at([1] * len(BOUNDS))
    for design in [start, designs.near(start, 2.0, rng), *edges, *neighbours]:
        values = designs.as_dict(design)
        assert designs.allows(design) and list(values) == list(BOUNDS)
        assert -0.3 <= values.pop("width") <= 0.1 and values.pop("fixed") == 2
        assert type(values["count"]) is int and type(values["flag"]) is bool
        assert all(value in BOUNDS[name] for name, value in values.items())


def test_a_latin_hypercube_has_each_choice_equally_often(rng):
    designs = DesignSpace(BOUNDS)
    batch = designs.as_dict(designs.latin_hypercube(12, rng))
    assert sorted(batch["ohms"]) == [1.0] * 4 + [2.2] * 4 + [4.7] * 4
    assert sorted(batch["metal"]) == ["iron"] * 6 + ["tin"] * 6 and batch["pair"].dtype == int


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ([(1, 4)], "Give a dict"),
        ({}, "Give a dict"),
        ({"a": [1, 4]}, r"Write \(1, 4\) for an interval, or \{1, 4\} for two choices"),
        ({"a": (0, 4, 0.5)}, "no pair"),
        ({"a": (4, 1)}, "lower one exceeds"),
        ({"a": (0, np.inf)}, "finite"),
        ({"a": (0, np.nan)}, "finite"),
        ({"a": (0, None)}, "two finite numbers"),
        ({"a": range(2**60)}, r"below 2\^53"),
        ({"a": range(3, 3)}, "a range for integers"),
        ({"a": "steel"}, "a list of choices"),
        ({"a": [object(), object()]}, "told apart"),
        ({"a": list(map(str, range(51)))}, "at most 50"),
        ({3: (0, 1)}, "Name each with a text"),
        ({f"a{k}": (0, 1) for k in range(51)}, "limit is 50"),
    ],
)
def test_bad_bounds_are_refused(bounds, cause):
    with pytest.raises(iq.InputError, match=cause):
        DesignSpace(bounds)
