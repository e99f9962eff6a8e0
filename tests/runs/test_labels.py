"""Outputs with labels, and runs with their own time steps."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import implicitq_jax as iq

SAMPLES = np.random.default_rng(0).random((200, 2))
FEW = SAMPLES[:5]  # A study that is told all of these gives their plain mean.
GRID = np.array([0.0, 0.4, 1.0])


def told(outputs, **options):
    study = iq.Study(FEW, **options)
    study.tell(np.arange(len(outputs)), outputs)
    return study.result()


def counted(model):
    def run(x):
        run.calls += 1
        return model(x)

    run.calls = 0
    return run


@given(st.permutations([0, 1, 2]), st.permutations([0, 1]), st.booleans())
def test_labelled_outputs_are_averaged_by_label(rows, columns, transpose):
    frames = [pd.DataFrame(np.outer([1, 2, 3], x), [7, 8, 9], ["u", "v"]) for x in FEW]
    mixed = [frames[0], *(frame.iloc[rows, columns] for frame in frames[1:])]
    arrays = [xr.DataArray(frame, dims=("node", "part")) for frame in mixed]
    arrays[2] = arrays[2].T if transpose else arrays[2]
    outputs = [
        {"frame": frame, "array": array, "series": frame.loc[8], "polars": pl.from_pandas(whole)}
        for frame, array, whole in zip(
            mixed, arrays, [frames[0], *(f.iloc[:, columns] for f in frames[1:])], strict=True
        )
    ]
    result = told(outputs)
    expected = np.outer([1, 2, 3], FEW.mean(axis=0))
    for key in "frame", "array", "polars":
        assert result.mean[key] == pytest.approx(expected)
    assert result.mean["series"] == pytest.approx(expected[1])
    assert [each.tolist() for each in result.axes["array"]] == [[7, 8, 9], ["u", "v"]]


def test_labels_outlive_the_process_and_are_printed():
    def model(x):
        return pd.Series({"lift": x[0], "drag": x[1]}).sort_values()

    iq.propagate(model, SAMPLES, store="runs.db")
    result = iq.Study(SAMPLES, store="runs.db").result()
    found = dict(zip(result.axes[0], result.mean, strict=True))
    assert [found["lift"], found["drag"]] == pytest.approx(SAMPLES.mean(axis=0))
    assert "(lift)" in str(result) and "different orders" in result.message


def test_an_index_that_says_nothing_is_not_matched():
    outputs = [pd.Series(x, range(k, k + 2)) for k, x in enumerate(FEW)]
    assert told(outputs).mean == pytest.approx(FEW.mean(axis=0))
    largest = [pd.Series(x, ["a", "b"]).nlargest(1) for x in FEW]
    assert told(largest).mean == pytest.approx([FEW.max(axis=1).mean()])


def test_a_run_with_other_labels_is_a_failure():
    outputs = [pd.Series(x, ["a", "b" if k else "c"]) for k, x in enumerate(FEW)]
    with pytest.warns(UserWarning, match="its labels are 'a', 'c'"):
        assert told(outputs).failures[0].row == 0


def line(x, count=4):
    """A straight line on steps of its own, which linear interpolation reproduces."""
    steps = np.linspace(0, 1, count) ** (1 + x[0])
    return steps, x[0] + x[1] * steps


FORMS = {
    "series": lambda t, y: pd.Series(y, t),
    "falling": lambda t, y: pd.Series(y[::-1], t[::-1]),
    "frame": lambda t, y: pd.DataFrame({"y": y}, t),
    "column": lambda t, y: pd.DataFrame({"time": t, "y": y}),
    "array": lambda t, y: xr.DataArray([y], {"t": t}, ("part", "t")),
    "dict": lambda t, y: {"t": t, "y": y[None], "peak": y.max()},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("same_length", [True, False])
def test_own_steps_stop_the_study_at_once_and_a_grid_needs_no_new_run(form, same_length):
    lengths = itertools.repeat(4) if same_length else itertools.count(4)
    model = counted(lambda x: FORMS[form](*line(x, next(lengths))))
    with pytest.raises(iq.InputError, match="other steps.*grid="):
        iq.propagate(model, SAMPLES, store="runs.db")
    with pytest.raises(iq.InputError, match="grid="):
        iq.propagate(model, SAMPLES, store="runs.db", retry=True)
    assert model.calls == 2
    for grid in GRID, GRID[1:] / 2:
        result = iq.propagate(model, SAMPLES, store="runs.db", grid=grid, sizes=[12], retry=True)
        mean = result.mean["y"] if form == "dict" else result.mean
        mean = mean[:, 1] if form == "column" else mean.ravel()
        assert mean == pytest.approx(SAMPLES.mean(axis=0) @ [grid**0, grid])
        assert result.runs == model.calls <= 14 and not result.failed
    assert iq.Study(SAMPLES, store="runs.db").result().std is not None


def test_an_adaptive_solver_on_a_grid():
    def decay(x):
        solution = solve_ivp(lambda t, y: -(1 + x[0]) * y, (0, 1), [1 + x[1]], rtol=1e-6)
        return pd.Series(solution.y[0], solution.t)

    result = iq.propagate(decay, SAMPLES, grid=GRID)
    exact = np.mean((1 + SAMPLES[:, 1:]) * np.exp(-(1 + SAMPLES[:, :1]) * GRID), axis=0)
    error = np.abs(result.mean - exact).max()
    stated = float(result.message.split("add an error of ")[1].split(",")[0])
    assert result.converged and stated / 3 < error < 3 * stated
    assert np.array_equal(result.axes[0], GRID)


def test_dates_and_two_grids():
    start = pd.Timestamp("2020-01-01", tz="UTC")
    outputs = [pd.Series(y, start + pd.to_timedelta(t, "D")) for t, y in map(line, FEW)]
    result = told(outputs, grid=start + pd.to_timedelta(GRID, "D"))
    assert result.mean == pytest.approx(FEW.mean(axis=0) @ [GRID**0, GRID])
    planes = [xr.DataArray(np.add.outer(y, t), {"x": t, "y": t}) for t, y in map(line, FEW)]
    assert told(planes, grid={"y": [0.5], "x": GRID}).mean[:, 0] == pytest.approx(result.mean + 0.5)
    with pytest.raises(iq.InputError, match="Name the one"):
        told(planes, grid=GRID)


def test_plain_arrays_of_many_lengths_stop_the_study():
    lengths = itertools.count(2)
    model = counted(lambda x: np.ones(next(lengths)))
    with pytest.raises(iq.InputError, match="grid="):
        iq.propagate(model, SAMPLES)
    assert model.calls == 4


def test_a_run_that_ends_early_fails_and_nothing_is_extrapolated():
    outputs = [pd.Series(x[0], np.arange(3 if k == 2 else 5) / 4) for k, x in enumerate(FEW)]
    for options, reason in ({}, "has 3 steps"), ({"grid": GRID}, "covers 0.0 to 0.5"):
        with pytest.warns(UserWarning, match=reason):
            assert [failure.row for failure in told(outputs, **options).failures] == [2]
    with pytest.raises(iq.InputError, match="every run covers"):
        told(outputs, grid=[0, 2])


@pytest.mark.parametrize(
    "grid", [5, "t", [], [0, np.nan], [[0, 1]], [1, 1], (0, 1, 11), range(10**12)]
)
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(iq.InputError, match="grid"):
        iq.Study(FEW, grid=grid)


@pytest.mark.parametrize("output", ["done", 1j, {"a": {"b": "c"}}, {1: 2}, [[1], "2"], object()])
def test_an_unsupported_output_is_refused_after_one_run(output):
    model = counted(lambda x: output)
    with pytest.raises(iq.InputError, match="first run failed.*must be"):
        iq.propagate(model, SAMPLES)
    assert model.calls == 1


@pytest.mark.parametrize("index", ["rows", "samples", "own"])
@pytest.mark.parametrize("form", ["series", "frame", "dict"])
def test_told_values_are_matched_by_their_index(index, form):
    samples = pd.DataFrame(SAMPLES, [f"s{row}" for row in range(200)], ["a", "b"])
    rows = pd.Series([50, 3, 120, 7], list("wxyz"))
    labels = {"rows": rows.to_numpy(), "samples": samples.index[rows], "own": rows.index}[index]
    values = pd.Series(SAMPLES[rows, 0], labels).sort_values()
    study = iq.Study(samples)
    study.tell(rows, {"series": values, "frame": values.to_frame("y"), "dict": {"y": values}}[form])
    result = study.result()
    found = result.values if form == "series" else result.values["y"]
    assert np.array_equal(found, result.rule.nodes[:, 0])


def test_an_index_that_may_mislead_is_reported():
    with pytest.raises(iq.InputError, match="has 9, which is none of the rows"):
        iq.Study(SAMPLES).tell([5, 6, 7], pd.Series([1.0, 2.0, 3.0], [7, 5, 9]))
    with pytest.warns(UserWarning, match="shuffled"):
        iq.Study(SAMPLES).tell([5, 6, 7], pd.Series([3.0, 2.0, 1.0]).sort_values())


def test_a_rule_matches_values_by_their_labels():
    rule = iq.build(SAMPLES, degree=2)
    by_row = pd.Series(rule.nodes[:, 0], rule.indices).sort_values()
    assert rule.mean(by_row) == pytest.approx(SAMPLES[:, 0].mean())
    named = [pd.Series(x, ["a", "b"]).sort_values() for x in rule.nodes]
    assert rule.mean(named) == pytest.approx(
        pd.Series(SAMPLES.mean(axis=0), ["a", "b"])[named[0].index]
    )
    with pytest.raises(iq.InputError, match="other labels or steps"):
        rule.mean([FORMS["series"](*line(x)) for x in rule.nodes])


def test_a_told_value_can_be_corrected():
    study = iq.Study(FEW[:2], store="runs.db")
    study.tell([0, 1], [1.0, 2.0])
    with pytest.raises(iq.InputError, match="replace=True"):
        study.tell(0, 4.0)
    iq.Study(FEW[:2], store="runs.db").tell(0, 4.0, replace=True)
    assert study.result().mean == 3


@pytest.mark.parametrize(
    ("code", "count", "remarked"),
    [
        (-999, 1, True),
        (1e30, 1, True),
        (-1, 1, True),
        (0, 3, True),
        (12345, 2, True),
        (11, 3, False),
    ],
)
def test_a_failure_code_is_remarked_on(code, count, remarked):
    study = iq.Study(SAMPLES[:20])
    study.tell(np.arange(20), np.r_[[code] * count, 10 + SAMPLES[count:20, 0]])
    assert (f"is {code:.7g} in {count} of 20" in study.result().message) == remarked


def test_a_field_is_drawn_over_its_grid():
    result = told([FORMS["array"](*line(x))[0] for x in FEW], grid=GRID)
    ax = iq.plot.field(result, ax=Figure().subplots())
    assert ax.get_xlabel() == "t" and np.array_equal(ax.lines[0].get_xdata(), GRID)


@pytest.mark.parametrize(
    "labelled",
    [
        lambda y, rows: pd.DataFrame({"_row": rows, "y": y}),
        lambda y, rows: pl.DataFrame({"_row": rows, "y": y}),
        lambda y, rows: pd.DataFrame({"y": y}, list(map(str, rows))),
        lambda y, rows: pd.DataFrame({"y": y}, [["job"] * 3, rows]),
    ],
)
def test_other_ways_to_name_the_told_rows(labelled):
    study = iq.Study(SAMPLES)
    study.tell([7, 50, 3], labelled(SAMPLES[[3, 7, 50], 0], [3, 7, 50]))
    result = study.result()
    assert result.values.keys() == {"y"}
    assert np.array_equal(result.values["y"], result.rule.nodes[:, 0])


def test_a_foreign_index_of_told_values_draws_one_warning():
    with pytest.warns(UserWarning, match="taken in their order") as caught:
        iq.Study(SAMPLES).tell([5, 6, 7], pd.DataFrame({"u": 1.0, "v": 2.0}, list("cab")))
    assert len(caught) == 1


def test_a_temperature_is_no_time():
    outputs = [{"T": np.array([300, 300 + x[0], 302]), "q": x[1]} for x in FEW]
    assert told(outputs).mean["T"][1] == pytest.approx(300 + FEW[:, 0].mean())


def test_the_only_coordinate_of_a_dimension_is_its_axis():
    outputs = [xr.DataArray(y, {"time": ("step", t)}, "step") for t, y in map(line, FEW)]
    with pytest.raises(iq.InputError, match="other steps"):
        told(outputs)
    assert told(outputs, grid=GRID).mean == pytest.approx(FEW.mean(axis=0) @ [GRID**0, GRID])


def test_slices_of_the_default_index_draw_a_remark():
    outputs = [pd.Series(np.arange(10.0))[k : k + 3] for k in range(5)]
    assert "'index' differs" in told(outputs).message


def test_an_unusable_output_does_not_replace_a_result():
    study = iq.Study(FEW, store="runs.db")
    study.tell(np.arange(5), list(FEW))
    with pytest.raises(iq.InputError, match="cannot replace"):
        study.tell(0, np.ones(3), replace=True)
    assert iq.Study(FEW, store="runs.db").result().mean == pytest.approx(FEW.mean(axis=0))
