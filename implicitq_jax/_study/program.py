"""An external program as a model."""

import contextlib
import hashlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile, mkdtemp
from typing import IO, Any

import numpy as np

from .._core import InputError
from .execute import REASON_LENGTH, RunError
from .program_output import compile_patterns, parse_output

SCRIPTS = {".py", ".sh", ".r", ".jl", ".m", ".js", ".pl", ".rb", ".jar", ".awk"}
"""These stay where they are, beside whatever they import."""

OUTPUT_LIMIT = 64 * 2**20
"""Only this many bytes at the end of a program's output are searched for results."""


def _tail(stream: IO[bytes], limit: int) -> str:
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - limit))
    return stream.read().decode(errors="replace").replace("\r\n", "\n")


def _kill(process: subprocess.Popen[bytes]) -> None:
    """End a run with the processes that it started."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        if os.name == "posix":
            os.killpg(process.pid, signal.SIGKILL)
        else:
            process.kill()


class Program:
    """Runs `command` for a point, without a shell, with each `{name}` replaced by its value.

    Attributes:
        identity: What a store keeps of all that decides the outputs.
    """

    def __init__(
        self,
        command: Sequence[str],
        names: Sequence[str],
        template: str | None,
        patterns: Sequence[str],
        timeout: float | None,
        workdir: str | None,
    ) -> None:
        self.names, self.timeout, self.workdir = names, timeout, workdir
        self.patterns = compile_patterns(patterns)
        self.placeholder = re.compile("|".join(re.escape(f"{{{name}}}") for name in names))
        self.template = None if template is None else Path(template)
        content = b"" if self.template is None else self.template.read_bytes()
        self.deck = content.decode(errors="surrogateescape")
        if not any(self.placeholder.search(text) for text in (*command, self.deck)):
            raise InputError(
                f"The command gets no sample: it has no placeholder such as {{{names[0]}}}. "
                "Put a column's name in braces, in an argument or in the --template."
            )
        if shutil.which(command[0]) is None:
            raise InputError(f"The program {command[0]!r} is not found, or is not executable.")
        self.own_folder = template is not None or workdir is not None
        self.copied: list[Path] = []
        self.command = [self._relocated(word, place) for place, word in enumerate(command)]
        deck = template and hashlib.sha256(content).hexdigest()
        identity = {"command": shlex.join(command), "columns": names}
        self.identity = json.dumps(identity | {"template": deck, "match": patterns})
        self._lock, self._stopped = threading.Lock(), False
        self._running: set[subprocess.Popen[bytes]] = set()

    def _relocated(self, word: str, place: int) -> str:
        """`word` as seen from a run's own folder, if it names something that exists."""
        if not self.own_folder or not os.path.exists(word) or not (place or os.path.dirname(word)):
            return word
        path = Path(word)
        if self.template is not None and self.template.samefile(word):
            return os.path.join(".", self.template.name) if place == 0 else self.template.name
        if path.is_absolute() or not path.parts:
            return word
        if not place or path.suffix.lower() in SCRIPTS or not path.is_file() or ".." in path.parts:
            return os.path.abspath(word)
        self.copied.append(path)  # It may be an output, which runs must not share.
        return word

    @contextlib.contextmanager
    def _folder(self) -> Iterator[str | None]:
        if self.workdir is not None:
            os.makedirs(self.workdir, exist_ok=True)
            yield mkdtemp(prefix="run-", dir=self.workdir)
        elif self.own_folder:
            with TemporaryDirectory(prefix="run-", ignore_cleanup_errors=True) as folder:
                yield folder
        else:
            yield None

    def __call__(self, point: np.ndarray) -> Any:
        values = {f"{{{name}}}": repr(float(x)) for name, x in zip(self.names, point, strict=True)}

        def fill(text: str) -> str:
            return self.placeholder.sub(lambda match: values[match[0]], text)

        with self._folder() as folder, TemporaryFile() as out, TemporaryFile() as err:
            for path in self.copied:
                copy = Path(folder or "", path)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, copy)
            if self.template is not None and folder is not None:
                deck = Path(folder, self.template.name)
                deck.write_bytes(fill(self.deck).encode(errors="surrogateescape"))
                shutil.copymode(self.template, deck)
            status = self._wait([fill(word) for word in self.command], folder, out, err)
            if status:
                said = _tail(err, REASON_LENGTH).strip() or _tail(out, REASON_LENGTH).strip()
                last = said.splitlines()[-5:]
                how = f"exited with status {status}" if status > 0 else f"got signal {-status}"
                raise RunError(f"the program {how}" + (f": {' | '.join(last)}" if last else ""))
            return parse_output(_tail(out, OUTPUT_LIMIT), self.patterns)

    def _wait(self, words: list[str], folder: str | None, out: IO[bytes], err: IO[bytes]) -> int:
        with self._lock:
            if self._stopped:
                raise KeyboardInterrupt
            # In a session of its own, a run does not take Ctrl-C for its own failure.
            streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            process = subprocess.Popen(words, cwd=folder, start_new_session=True, **streams)
            self._running.add(process)
        try:
            return process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            _kill(process)
            process.wait()
            raise RunError(f"the program timed out after {self.timeout:g} s") from None
        finally:
            with self._lock:
                self._running.discard(process)

    def stop(self) -> None:
        """End the runs in flight, and start no more."""
        with self._lock:
            self._stopped = True
            for process in self._running:
                _kill(process)
