"""Finding a run's results in what it printed or in a file, at once or later from the store."""

import json
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

from ..._core import InputError, say
from ..._samples.formats.cells import with_exponent
from ..executors.model import Outcome, RunError
from ..outputs import UnsupportedOutputError
from ..run import Run
from .result_file import read_result_file

SEARCHED_BYTES = 2**26  # This much of the end of a program's output is searched for results.
STDOUT_FILE = "implicitq.stdout"  # A run's own folder holds all its output in these two files.
STDERR_FILE = "implicitq.stderr"


def tail(stream: IO[bytes], limit: int) -> bytes:
    """The end of `stream`. A word that the limit cuts is left out, since it may be a number."""
    start = max(0, stream.seek(0, os.SEEK_END) - limit)
    stream.seek(start)
    content = stream.read(limit)
    return b"".join(content.split(maxsplit=1)[1:]) if start else content


def compile_patterns(patterns: Sequence[str]) -> list[re.Pattern[str]]:
    """The expressions of `--match`, in which ^ and $ match at every line."""
    try:
        return [re.compile(pattern, re.MULTILINE) for pattern in patterns]
    except re.error as error:
        problem = f"--match {error.pattern!r} is not a regular expression: {error}."
        raise InputError(problem) from None


def _printed_number(word: str | None, context: str) -> float:
    try:
        return float(with_exponent(word or ""))
    except ValueError:
        raise RunError(f"{word!r} is not a number, in {context}") from None


def _list_or_dict(found: list[tuple[str | None, float]]) -> list[float] | dict[str, float]:
    if not any(name for name, _ in found):
        return [value for _, value in found]
    results = {name or f"output{index}": value for index, (name, value) in enumerate(found)}
    if len(results) < len(found):
        raise RunError(f"two results share a name, among {[name for name, _ in found]}")
    return results


def parse_output(output: str, patterns: Sequence[re.Pattern[str]]) -> Any:
    """The groups of each pattern's last match; without patterns, the numbers of the last line."""
    found: list[tuple[str | None, float]] = []
    for pattern in patterns:
        matches = list(pattern.finditer(output))
        if not matches:
            raise RunError(f"--match {pattern.pattern!r} is not in the output {output[-200:]!r}")
        names = {group: name for name, group in pattern.groupindex.items()}
        for group in range(1, pattern.groups + 1) if pattern.groups else [0]:
            value = _printed_number(matches[-1][group], "what --match found")
            found.append((names.get(group), value))
    if patterns:
        return _list_or_dict(found)
    line = output.strip().rpartition("\n")[2].strip()
    if not line:
        raise RunError("the program printed nothing")
    if line[0] in "{[":
        try:
            return json.loads(line)
        except ValueError:
            line = line.strip("[]")
    context = f"the last line of output, {line[:200]!r}. Use --match to pick out the results"
    if "." not in line and re.search(r"(?<![\d,])\d+,(0\d+|\d{4,})(?![\d,])", line):
        remedy = "Print points, or ', ' between results"
        raise RunError(f"{line[:200]!r} may have a decimal comma. {remedy}")
    for word in re.findall(r"[^\s,;]+", re.sub(r"\s*=\s*", "=", line)):
        name, _, value = word.rpartition("=")
        found.append((name, _printed_number(value, context)))
    return _list_or_dict(found)


class Reader(NamedTuple):
    """Reads a run's results where the options `--match` and `--result-file` say that they are."""

    match: Sequence[str]
    result_file: str | None = None

    def checked(self) -> "Reader":
        compile_patterns(self.match)
        name = self.result_file
        if name is not None and self.match:
            raise InputError("--match and --result-file both say where the results are. Give one.")
        if name is not None and (os.path.isabs(name) or ".." in name.split(os.sep) or not name):
            problem = "is not inside a run's own folder, so runs would share it"
            raise InputError(f"--result-file {name} {problem}. Give a name such as out.csv.")
        return self

    def identity(self) -> dict[str, Any]:
        """Its part of a program's identity in a store."""
        in_file = {} if self.result_file is None else {"result_file": self.result_file}
        return {"match": self.match} | in_file

    def outcome(self, printed: bytes, folder: str | None) -> Outcome:
        """The outcome of a run that exited with status 0."""
        try:
            if self.result_file is not None:
                return Outcome(read_result_file(folder, self.result_file))
            text = printed.decode(errors="replace").replace("\r\n", "\n")
            return Outcome(parse_output(text, compile_patterns(self.match)))
        except (RunError, UnsupportedOutputError) as error:
            return Outcome(error=error)

    def read_again(self, run: Run) -> Run:
        transcript = run.transcript
        if transcript is None:
            return run.as_failure("what it printed was not kept")
        path = transcript.folder and os.path.join(transcript.folder, STDOUT_FILE)
        if path and os.path.isfile(path):
            with open(path, "rb") as stream:
                printed = tail(stream, SEARCHED_BYTES)
        else:
            printed = zlib.decompress(transcript.printed)
        outcome = self.outcome(printed, transcript.folder)
        read = outcome._replace(transcript=transcript).as_run(run.row, run.point)
        return read._replace(
            repeat=run.repeat, token=run.token, reused=run.reused, remote=run.remote
        )

    def reread(self, earlier: "Reader", runs: Iterator[Run]) -> Iterator[Run]:
        """The runs that exited cleanly, with their results found anew.

        Raises:
            InputError: If that finds none, or would lose an output that `earlier` had found.
        """
        count = found = 0
        problem = ""
        for run in filter(Run.paid_for, runs):
            new = self.read_again(run)
            count += 1
            if new.values is not None:
                found += 1
            else:
                problem = f"At row {run.row}: {new.reason}"
                if run.values is not None and earlier.read_again(run).values is None:
                    found = 0
                    break
            yield new
        if count and not found:
            raise InputError(
                "The store was made by another command, with another --match or --result-file. "
                f"Its runs cannot be read this way, so it is left as it is. {problem}"
            )
        if count:
            say(f"Read the output of {count} runs again, and found results in {found}.")
