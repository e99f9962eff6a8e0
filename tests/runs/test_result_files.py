"""What solvers write, read as a study sees it."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from implicitq_jax._runs.executors.model import Outcome, RunError
from implicitq_jax._runs.outputs import unflatten
from implicitq_jax._runs.programs.result_file import read_result_file
from implicitq_jax._runs.views.view import View
from implicitq_jax._runs.views.viewer import Viewer


def seen(text, **options):
    """The output of a run that wrote `text`, or why it has failed."""
    Path("out").write_bytes(text.encode())
    run = Outcome(read_result_file(".", "out")).as_run(0, np.zeros(1))
    run = Viewer(View(**options)).see({b"": run}).by_key[b""]
    return run.reason or unflatten(run.layout, run.values)


def assert_same(found, expected):
    np.testing.assert_equal(found, expected)
    pairs = [(found, expected)]
    if isinstance(expected, dict):
        pairs = [(found[key], expected[key]) for key in expected]
    assert all(np.shape(one) == np.shape(other) for one, other in pairs)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lift,drag\n1.5,2\n", {"lift": 1.5, "drag": 2}),
        ("# t y\n0 1.5\n1 2.5\n", {"t": [0, 1], "y": [1.5, 2.5]}),
        (",y\n0,1.5\n1,2.5\n", {"y": [1.5, 2.5]}),
        ("lift,1.5\ndrag,2.5\n", {"lift": 1.5, "drag": 2.5}),
        ("name,value\nlift,1.5\ndrag,2.5\n", {"lift": 1.5, "drag": 2.5}),
        ("1.5,2\n3,4\n5,6\n", [[1.5, 2], [3, 4], [5, 6]]),
        ("0 1\n1 1.5\n", [[0, 1], [1, 1.5]]),
        ("1.5\n2.5\n", [1.5, 2.5]),
        ("1.5", 1.5),
        ("3,4\n", [3, 4]),
        ("1,234\n", [1, 234]),
        ("1 234\n", [1, 234]),
        ("a;b\r\n1,5;2D1\r\n", {"a": 1.5, "b": 20}),
        ("a,b,\n1,2,\n", {"a": 1, "b": 2}),
        ("a,b\n1,2,\n3,4,\n", {"a": [1, 3], "b": [2, 4]}),
        ("1,2,\n3,4,\n", [[1, 2], [3, 4]]),
        ("a,b\n(2),3\n", {"a": -2, "b": 3}),
        ("x,0.5,1.5\n0,1,2\n", {"x": 0, "0.5": 1, "1.5": 2}),
        ("u[0],u[1]\n1,2\n", {"u[0]": 1, "u[1]": 2}),
        ('{"u": [[1, 2]], "v": 3}', {"u": [[1, 2]], "v": 3}),
        ("[1, 2]", [1, 2]),
        ("[1. 2.]", [1, 2]),
        ('{"y": 1.5, "status": "ok"}', {"y": 1.5}),
        # Vectors.
        ("# Time\tU\n1\t(2 3)\n4\t(5 6)\n", {"Time": [1, 4], "U[0]": [2, 5], "U[1]": [3, 6]}),
        ("# Probe 0 (0 0 1)\n# Time\n  1  ((2 3) (4 5))  (6)\n", [1, 2, 3, 4, 5, 6]),
        ('t,u\n1,"[2, 3]"\n', {"t": 1, "u[0]": 2, "u[1]": 3}),
        ("1 [[2,3], [4,5]]\n", [1, 2, 3, 4, 5]),
        ("1;(2,5 3,5)\n", [1, 2.5, 3.5]),
        # Titles, units, blanks and text.
        ("\nA rotor, at rest\n\nt\tw\n(s)\t(rpm)\n0\t9.5\n1\t8\n", {"t": [0, 1], "w": [9.5, 8]}),
        (
            "Polar\n alpha  CL\n -----  ----\n 0  0.5\n 1  0.6\n",
            {"alpha": [0, 1], "CL": [0.5, 0.6]},
        ),
        ("Results\n1 2\n3 4\n", [[1, 2], [3, 4]]),
        ("t\t\ty\n0\t1.5\n", {"t": 0, "y": 1.5}),
        ("\t1\t\t2\n\t3\t\t4\n", [[1, 2], [3, 4]]),
        ("t y z\n0\t1 2\n", {"t": 0, "y": 1, "z": 2}),
        ("a\tb\tc\n1\t\t3\n", {"a": 1, "c": 3}),
        ("# t\tp\tw\n1\t0.5\tN/A\n2\t0.1\tN/A\n", {"t": [1, 2], "p": [0.5, 0.1]}),
        ("When,T,Q\n 02/03 01:00,1.5,\n 02/03 02:00,2.5,70\n", {"T": [1.5, 2.5], "Q": 70}),
        ("T,Q\n1,\n2,70\n3,\n4,80\n", {"T": [1, 2, 3, 4], "Q": [70, 80]}),
        ("a b\n0.25-120 -1.5+101\n", {"a": 0.25e-120, "b": -1.5e101}),
        ('"a" "b"\n"one" 1 2\n"two" 3 4\n', {"a": [1, 3], "b": [2, 4]}),
        (",0\ncd,1.5\ncl,2.5\n", {"cd": 1.5, "cl": 2.5}),
        (",0\n0,1.5\n1,2.5\n", {"0": [1.5, 2.5]}),
        ("a b\n 1.5E+00-2.5E-01\n", {"a": 1.5, "b": -0.25}),
        ("a b\n1,5 2,5\n", {"a": 1.5, "b": 2.5}),
        ("When,T,Q\n02/03 01:00,1.5\n02/03 02:00,2.5,70\n", {"T": [1.5, 2.5], "Q": 70}),
        ("When,T\n02/03 01:00,1.5\n02/03 02:00,2.5\n", {"T": [1.5, 2.5]}),
        (
            "Wing 12\n Mach = 0.1  Re = 1.0 e 6\n xtr = 1.0 (top)  1.0 (bottom)\n\n"
            " alpha  CL\n -----  ----\n 2  0.5\n",
            {"alpha": 2, "CL": 0.5},
        ),
    ],
)
def test_forms_of_result_files(text, expected):
    assert_same(seen(text), expected)


@given(st.data(), st.sampled_from([",", ", ", ";", "\t", " ", "   "]), st.booleans())
def test_the_values_do_not_change_how_a_table_is_read(data, delimiter, named):
    numbers = st.integers(-3, 1200) | st.floats(-1e200, 1e200)
    width = data.draw(st.integers(1, 4))
    rows = data.draw(st.lists(st.lists(numbers, min_size=width, max_size=width), min_size=1))
    names = list("abcd"[:width])
    lines = [names] * named + [map(str, row) for row in rows]
    found = seen("".join(delimiter.join(line) + "\n" for line in lines))
    table = np.array(rows, float)
    expected = {name: column.squeeze() for name, column in zip(names, table.T, strict=True)}
    assert_same(found, expected if named else table.squeeze())


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("a,b\n1,N/A\n", "'b' is empty"),
        ("a,b\n1,12kN\n", "'b' is text"),
        ("a,b\n1,\n2,3\n", "'b' has blank cells"),
        ("Mass = 12.5\na,b\n1,2\n", "numbers in line 1 are skipped"),
        (",y\n0.5,1\n0.7,2\n", "taken for an index"),
        ('{"a": 1, "b": "12 kN"}', "'b' is text"),
    ],
)
def test_what_is_left_out_is_named(text, notice):
    Path("out").write_text(text)
    (found,) = read_result_file(".", "out").notices
    assert notice in found


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "has no rows"),
        (b"error", "no row holds numbers"),
        (b"a,b\n1\n", "line 1: 2 names"),
        (b"y\n1,5\n2,5\n", "decimal mark"),
        (b"a,b\n1,2\n3,4\n5", "line 4: it has 1 cells"),
        (b"y\n1\nx\n", "line 3, column 'y': 'x'"),
        (b"t u\n1 (1 2)\n2 (1 2 3)\n", "line 3, column 'u'"),
        (b"1 (1 2)\n2 (1 2)\n3 (1 2", "line 3"),
        (b"a a\n1 2\n", "share the name 'a'"),
        (b'{"a": ', "cannot be read"),
        (b"\x93NUMPY\x01", "cannot be read"),
    ],
)
def test_a_damaged_result_file_is_a_failure_that_names_the_place(content, message):
    Path("out").write_bytes(content)
    with pytest.raises(RunError, match=f"out.*{message}"):
        read_result_file(".", "out")


def test_a_field_from_a_npy_file(rng):
    field = rng.random((4, 1, 3))
    np.save("out.npy", field)
    assert np.array_equal(read_result_file(".", "out.npy").parts[None].values, field)


HISTORY = "n,CD,CL [-],U,res\n0,nan,-999,(1 2),****\n1,0.5,0.25,(3 4),1e-3\n"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (HISTORY, {"last": True, "select": ("CD",)}, {"CD": 0.5}),
        (
            HISTORY,
            {"select": ("U", "CL")},
            {"U[0]": [1, 3], "U[1]": [2, 4], "CL [-]": [-999, 0.25]},
        ),
        ("1 2 3\n", {"last": True}, [1, 2, 3]),
        ("1\n2\n3\n", {"last": True}, 3),
        ("1 2 3\n4 5 6\n", {"last": True, "select": ("x3", "x1")}, {"x3": 6, "x1": 4}),
        ('{"t": [1, 2], "m": 5}', {"last": True}, {"t": 2, "m": 5}),
        ("a,b\n1,2\n3,4\n5,\n", {"last": True}, {"a": 5}),
    ],
)
def test_rows_and_columns_are_chosen(text, options, expected):
    assert_same(seen(text, **options), expected)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "'CD' has NaN"),
        ({"select": ("res",)}, "'res' has NaN"),
        ({"select": ("Cd",)}, "no result 'Cd'"),
        ({"select": ("CL",), "failed_values": (-999,)}, "failed value -999"),
    ],
)
def test_only_the_chosen_cells_can_fail_a_run(options, reason):
    assert reason in seen(HISTORY, **options)


@pytest.mark.parametrize("word", ["-nan(ind)", "1.#INF00", "-1.#IND", "******"])
def test_each_spelling_of_nan_fails_the_run(word):
    assert "'b' has NaN" in seen(f"a b\n1 {word}\n")


FILES = ["a,b\n1,2\n", "b,a\n3,4\n", "a,b\n5,\n", "a,b\n6,nan\n", "7 8\n", "a,b\n1,2\n3,4\n"]


@given(st.lists(st.sampled_from(FILES), min_size=1, max_size=8))
def test_runs_that_come_one_by_one_are_seen_as_if_they_came_together(texts):
    def summary(seen):
        runs = [run.reason or run.values.tolist() for run in seen.by_key.values()]
        return runs, seen.layout, seen.conflict, seen.remarks

    viewer = Viewer(View())
    told = {}
    for row, text in enumerate(texts):
        Path("out").write_text(text)
        told[bytes([row])] = Outcome(read_result_file(".", "out")).as_run(row, np.zeros(1))
        assert summary(viewer.see(told)) == summary(Viewer(View()).see(told))
