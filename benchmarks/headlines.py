"""The headline figures of the README and the docs, written from the benchmarks' own tables."""

import contextlib
import io
import re
import textwrap
from collections.abc import Callable
from pathlib import Path

from .pages import DOCS, ROOT, fill, marked, page_of

Row = dict[str, str]


def _rows(name: str) -> list[Row]:
    """The rows of all the tables at a mark."""
    found = []
    for table in re.findall(r"(?:^\|.*\n?)+", marked(page_of(name), name), re.MULTILINE):
        lines = table.splitlines()
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
        found += [dict(zip(header, row, strict=True)) for row in rows]
    return found


def _row(name: str, *first_cells: str) -> Row:
    """The row of a table that begins with these cells."""
    return next(
        row for row in _rows(name) if tuple(row.values())[: len(first_cells)] == first_cells
    )


def _found(name: str, pattern: str) -> tuple[str, ...]:
    match = re.search(pattern, marked(page_of(name), name))
    assert match, f"The figures at {name!r} do not match {pattern!r}."
    return match.groups()


def _plain(cell: str) -> str:
    """The figure in a cell, without the ratio that follows it in brackets."""
    return cell.partition(" (")[0]


def _ratio(cell: str) -> str:
    return cell.partition(" (")[2].rstrip("×)")


def _span(name: str, column: str | None = None) -> str:
    """The least and the largest figure of a table's column, or of all but its first."""
    rows = _rows(name)
    columns = [column] if column else list(rows[0])[1:]
    cells = sorted((row[each] for row in rows for each in columns), key=float)
    return f"{cells[0]} to {cells[-1]}"


def example() -> str:
    row = _row("adaptive example")
    runs, error, true, random, seconds = row.values()
    return (
        f"It stops after {runs} runs, and some {seconds} s of its own work on two CPU cores, "
        f"compilation included. It states an error of {error}, and the true one is {true}. "
        f"Monte Carlo would have {random}."
    )


def accuracy() -> str:
    peer = _row("adaptive accuracy", "scikit-learn")
    few, more, most = (_ratio(peer[f"{runs} runs"]) for runs in (64, 128, 256))
    return (
        f"On mostly smooth models with 3 to 100 dependent inputs, the mean from `propagate` has "
        f"{few} times less error than that of scikit-learn's Gaussian process at 64 runs, {more} "
        f"times less at 128 and {most} times less at 256. These are geometric means at fixed "
        "budgets; on the hardest models there is no gain."
    )


def workers() -> str:
    few, many = _rows("asynchronous")
    ratio = "Error over that in rounds"
    return (
        f"With runs of unequal length, `asynchronous=True` keeps {few['Workers']} workers "
        f"{few['Busy if asynchronous']} busy and {many['Workers']} workers "
        f"{many['Busy if asynchronous']}, where rounds give {few['Busy in rounds']} and "
        f"{many['Busy in rounds']}. At the same runs its error is {few[ratio]} and {many[ratio]} "
        "times theirs."
    )


def reuse() -> str:
    row = _row("reuse", "Geometric mean")
    return (
        f"With `reuse=`, a study on fresh draws takes {row['Fresh draws']} times as many new runs "
        f"as the first one did, and {row['Shift of 0.2']} times after a shift of 0.2 standard "
        "deviations in every input."
    )


def random_models() -> str:
    row = _row("stochastic", "Held out")
    return (
        f"On held-out random models, the mean of 256 runs has {row['Gain in the mean']} times less "
        "error than Monte Carlo's, and a probability of 0.033 has "
        f"{row['Gain in the probability']} times less, stated as {row['Its stated error']}. The "
        f"stated errors held in {row['Mean']} and {row['Probability']} of the studies."
    )


def cheap_model() -> str:
    row = _row("cheap solvers", "Held out")
    return (
        "On held-out solvers, their coarse versions as `low_fidelity=` give "
        f"{row['Free']} times less error at 32 runs if they are free, and {row['At 1/100']} times "
        f"less at a budget of 64 if they cost 1/100. That is {row['Over Monte Carlo']} times less "
        "than multifidelity Monte Carlo's. A free version that is four times nearer to the solver "
        f"gives {row['Free, milder']} times less."
    )


def relaxed_runs() -> str:
    row = _row("relaxed solvers", "Held out")
    return (
        f"On the same solvers `relax=True` gives {row['32 runs']}, {row['64 runs']} and "
        f"{row['128 runs']} times less error at 32, 64 and 128 runs, in {row['Time']} times the "
        "time. Some solvers lose by either option."
    )


def solvers() -> str:
    row = _row("adaptive solvers", "**All**")
    return (
        "On small PDE, ODE and network solvers with 12 to 240 inputs the gain is far smaller: "
        f"{_ratio(row['128 runs'])} times less error than that process at 128 runs, and "
        f"{_ratio(row['256 runs'])} times less at 256."
    )


def awkward() -> str:
    row = _row("adaptive awkward", "**Held out**")
    return (
        "On held-out models with heavy tails, rare losses, jumps or fronts, "
        f"{row['Converged']} of {row['Studies']} studies converged within 256 runs, and "
        f"{row['Of those, wrong']} of those were wrong: outside the tolerance, or 15% off in "
        f"`std`. `error` covered the true error in {row['Covered']} of cases."
    )


def stopping() -> str:
    row = _row("adaptive stopping", "adaptive", "All")
    return (
        "Asked for 0.003 standard deviations on the mostly smooth models, it stops after "
        f"about {row['Runs']} runs. It converged within 600 in {row['Converged in 600']} of "
        f"{row['Studies']} studies, and {row['Within the tolerance']} of those met the tolerance."
    )


def coverage() -> str:
    usual = _row("adaptive errors", "Usual, held out")["Covered"]
    rough = _row("adaptive errors", "Noisy or with a jump, held out")["Covered"]
    return (
        f"On those that it was not calibrated on, `error` covered the true error in {usual} of "
        f"cases if they were smooth or kinked, and in {rough} if they had noise or a jump."
    )


def predictions() -> str:
    shares = sorted(
        (row["Mean"] for row in _rows("adaptive predictions")), key=lambda s: float(s[:-1])
    )
    return (
        f"The error of `predict` holds at {shares[0]} to {shares[-1]} of the samples, on average "
        "over each set of held-out models."
    )


def quantiles() -> str:
    row = _row("adaptive quantiles", "All")
    return (
        f"Its quantiles have {_ratio(row['128 runs'])} times less error than those of "
        f"scikit-learn's process at 128 runs, and {_ratio(row['256 runs'])} times less at 256."
    )


def probabilities() -> str:
    rows = [row for row in _rows("reliability problems") if "Problem" in row]
    four_branch, undamped, *_ = rows

    def total(column: str) -> int:
        return sum(int(row[column]) for row in rows)

    return (
        f"A failure probability to 2% takes {four_branch['Ours: runs']} runs on the four-branch "
        f"system and {undamped['Ours: runs']} on the undamped oscillator, where AK-MCS takes "
        f"{four_branch['AK-MCS: runs']} and {undamped['AK-MCS: runs']}. On {len(rows)} problems, "
        f"{total('Ours: false stops')} of {total('Ours: stops')} converged studies were further "
        f"off, and {total('AK-MCS: false stops')} of AK-MCS's {total('AK-MCS: stops')}."
    )


def larger_problems() -> str:
    as_made, to_answer = _found("reliability problems", r"ours is ([\d.]+)\.\s.* it is ([\d.]+)\.")
    return (
        f"With 10 to 100 inputs, AK-MCS takes {as_made} times as many runs, as a geometric mean, "
        f"or {to_answer} times if its false stops count as the whole budget."
    )


def solver_tails() -> str:
    row = _row("reliability solvers", "**All**")
    held_out = _row("reliability solvers", "**Held out**")
    return (
        "On the solvers, 96 runs give the weight of the top 0.5% with a median miss of "
        f"{row['Aimed at it']}, or {held_out['Aimed at it']} on those held out. Runs that are "
        f"aimed at the mean miss it by {row['Aimed at the mean']}."
    )


def ten_million() -> str:
    (row,) = _rows("reliability large")
    return (
        f"With ten million samples of ten inputs, a round takes {row['Median round (s)']} s as a "
        f"median and at most {row['Longest round (s)']} s, and the process {row['Peak (GB)']} GB."
    )


def own_time() -> str:
    def seconds(runs: str, samples: str) -> str:
        return _plain(_row("adaptive time", runs, "adaptive", samples)["First call (s)"])

    return (
        f"On 10,000 samples, a study's own work takes {seconds('256', '10,000')} s for 256 runs "
        f"and {seconds('1000', '10,000')} s for 1,000, compilation included. On a million it takes "
        f"{seconds('256', '1,000,000')} s and {seconds('1000', '1,000,000')} s."
    )


def first_study() -> str:
    small = _row("adaptive passes", "This", "10,000")
    large = _row("adaptive passes", "This", "1,000,000")
    return (
        f"A first study of 128 runs on 20 inputs takes {small['Study (s)']} s on 10,000 samples, "
        f"and {large['Over K = 10,000']} times as long on a million, which it reads "
        f"{large['Passes of a stream']} times if they are a stream."
    )


def reopening() -> str:
    row, after_tell = _rows("adaptive reopening")
    return (
        f"Reopening a store of {row['Rounds']} rounds in a new process, and asking once, takes "
        f"{row['Ratio']} of the time that the study took, or {after_tell['Ratio']} if the last "
        "round is still to be fitted."
    )


def sensitivities() -> str:
    errors = _span("indices", "Largest error")
    return f"From 256 runs, the largest error of a model's sensitivity indices is {errors}."


def chains() -> str:
    return f"From 64 runs, `sampling_error` is {_span('chains')} times ArviZ's from all draws."


def surrogate() -> str:
    row = _row("adaptive float32", "Root mean square")
    return (
        f"In float32, `result.surrogate` is off by {row['Median model']} standard deviations on "
        f"the median model, and by {row['Worst model']} on the worst."
    )


def build() -> str:
    first, imported = _found("first call", r"ratios is ([\d.]+)\. .* it is ([\d.]+)\.")
    (later,) = _found("speed", r"ratios is ([\d.]+)\.")
    seconds = _span("first call", "implicitq (s)")
    return (
        f"The first call of `build` in a process takes {seconds} "
        "s, for 4,000 to a million samples and up to 252 nodes. As geometric means, it is "
        f"{first} times as fast as PyRecombine's, or {imported} times with the imports. Later "
        f"calls are {later} times as fast."
    )


def thinning() -> str:
    row = _row("thinning discrepancy", "**All the above**")
    peer = _row("thinning time", "Compress++, g = 4")
    return (
        f"With 7 to 250 columns, `thin` has {_plain(row['Compress++'])} times less discrepancy "
        f"than Compress++, and {_plain(row['coreax'])} times less than coreax's best, as geometric "
        "means. The gain fades with many independent columns. On a million samples its first call "
        f"is {_ratio(peer['First call (s)'])} times as fast as Compress++ with g = 4."
    )


def dakota() -> str:
    column, beam = (_row("dakota", name) for name in ("Short column", "Cantilever"))
    return (
        f"With no gradients, `optimize_design` solves the short column of Dakota's manual in "
        f"{column['Median runs']} runs and its cantilever in {beam['Median runs']}, as medians. "
        f"Within budgets of {column['Budget']} and {beam['Budget']}, the design was right in "
        f"{column['Right']} and {beam['Right']} searches. "
        "Dakota needs 55 and 64 runs with gradients."
    )


def joint_study() -> str:
    *ratios, last = (r["Ratio"] for r in _rows("fewest design runs") if "held out" in r["Problem"])
    return (
        f"On held-out problems, a right design takes {', '.join(ratios)} and {last} times the runs "
        "of one study of designs and samples with SLSQP on its fit. The gain is least where that "
        "study needs few runs itself."
    )


def design_trust() -> str:
    row = _row("design trust", "All")
    return (
        f"Left to stop by themselves, {row['Converged']} searches converged, and "
        f"{row['Of those, wrong']} of those were wrong. Of the stated errors, {row['Errors held']} "
        "held. The problems have 2 to 20 design variables."
    )


def refine() -> str:
    (seconds,) = _found("refinement time", r"513 to 1025 .* takes ([\d.]+) s")
    return (
        f"`refine` doubles a rule from 513 nodes in {seconds} s. It keeps every node, but at that "
        "size it may add a few more than the space needs."
    )


def gradients() -> str:
    ratios = _span("backward", "Ratio")
    worst = max((row["Moment error"] for row in _rows("float32")), key=float)
    return (
        f"A gradient by all samples takes {ratios} times as long as `compress` alone. In float32, "
        f"the moment error on well-scaled samples is at most {worst}."
    )


def stream() -> str:
    row = _row("stream", "1e+08")
    return f"A stream of 1e8 samples takes {row['Time (s)']} s and {row['Peak (GB)']} GB."


def reading() -> str:
    ratios = _span("reading", "Ratio with PyArrow")
    return f"With PyArrow, reading a large CSV file takes {ratios} times as long as pandas does."


README = ROOT / "README.md"
PERFORMANCE = DOCS / "performance.md"
HEADLINES: dict[tuple[Path, str], list[Callable[[], str]]] = {
    (README, "example"): [example],
    (README, "figures"): [
        accuracy,
        solvers,
        stopping,
        coverage,
        awkward,
        quantiles,
        probabilities,
        own_time,
        build,
        thinning,
        refine,
        stream,
    ],
    (PERFORMANCE, "accuracy"): [accuracy, solvers, quantiles, sensitivities, surrogate],
    (PERFORMANCE, "errors"): [stopping, coverage, awkward, predictions, chains],
    (PERFORMANCE, "tails"): [probabilities, larger_problems, solver_tails, ten_million],
    (PERFORMANCE, "time"): [first_study, own_time, reopening],
    (PERFORMANCE, "economy"): [workers, reuse, random_models],
    (PERFORMANCE, "hard"): [cheap_model, relaxed_runs],
    (PERFORMANCE, "designs"): [dakota, joint_study, design_trust],
    (PERFORMANCE, "rules"): [build, thinning, refine, gradients, stream, reading],
}


def text_of(headlines: list[Callable[[], str]]) -> str:
    """A paragraph for one headline, and a list for several."""
    bullet, indent = ("- ", "  ") if len(headlines) > 1 else ("", "")
    wrapper = textwrap.TextWrapper(104, bullet, indent, break_on_hyphens=False)
    return "".join(f"{wrapper.fill(headline())}\n" for headline in headlines)


def publish(name: str, text: str) -> None:
    """Put a measurement on the page of its benchmark, and bring the headlines up to date."""
    fill(page_of(name), name, text)
    with contextlib.redirect_stdout(io.StringIO()):
        for (page, mark), headlines in HEADLINES.items():
            fill(page, mark, text_of(headlines))
