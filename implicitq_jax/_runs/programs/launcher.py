"""One run of a program, on whichever machine it is sent to: its folder and its processes."""

import contextlib
import dataclasses
import math
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
import zlib
from concurrent.futures import BrokenExecutor
from pathlib import Path
from tempfile import TemporaryFile, mkdtemp
from typing import IO, NamedTuple

import psutil

from ..executors.model import MAX_REASON_LENGTH, Outcome, RunError
from ..run import Transcript
from .folder import Contents
from .reader import SEARCHED_BYTES, STDERR_FILE, STDOUT_FILE, Reader, tail

POLL_SECONDS = 0.1
GRACE_SECONDS = 5.0  # A solver has this long to end, since it may have a licence to hand back.
STORED_BYTES = 2**20  # The store keeps this much of the end of a program's output.


class Job(NamedTuple):
    """The command and the templates, filled for one point."""

    words: list[str]
    templates: list[bytes]


def _processes_of_run(leader: int, marker: str) -> set[psutil.Process]:
    """Find a run's processes by their session, or by the environment variable `marker`."""
    found = set()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            session = os.getsid(process.pid) if hasattr(os, "getsid") else process.pid
            # A process that has left its parent and its session still has the marker.
            if session == leader or marker in process.environ():
                found |= {process, *process.children(recursive=True)}
    return found


def _alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _end_processes(leader: int, marker: str) -> None:
    processes = _processes_of_run(leader, marker)
    deadline = time.monotonic() + GRACE_SECONDS
    try:
        # The command itself is told first, so that its own handler can run.
        for process in sorted(processes, key=lambda each: each.pid != leader):
            with contextlib.suppress(psutil.Error):
                process.terminate()
        while any(map(_alive, processes)) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS / 5)
    finally:
        for process in processes | _processes_of_run(leader, marker):
            with contextlib.suppress(psutil.Error):
                process.kill()


def _output_file(folder: str | None, name: str) -> IO[bytes]:
    return TemporaryFile() if folder is None else Path(folder, name).open("w+b")


def _last_lines(stream: IO[bytes]) -> str:
    text = tail(stream, MAX_REASON_LENGTH).decode(errors="replace").strip()
    return " | ".join(text.splitlines()[-5:])


@dataclasses.dataclass
class Launcher:
    """Runs jobs, from any thread. It can be pickled."""

    reader: Reader
    timeout: float | None
    home: Path  # The folder in which the study was started.
    contents: Contents | None  # What each run's own folder holds. With None, they run in `home`.
    workdir: Path | None  # Where the runs' folders are kept. Without it they are temporary.
    stopped: bool = False  # Set this to end the runs in flight.

    def __call__(self, job: Job) -> Outcome:
        folder = None
        keep_folder = self.workdir is not None
        try:
            if self.workdir is not None:
                os.makedirs(self.workdir, exist_ok=True)
            if self.contents is not None:
                folder = mkdtemp(prefix="run-", dir=self.workdir)
                self.contents.write(Path(folder), job.templates)
            outcome = self._run(job, folder)
            keep_folder |= bool(outcome.transcript and outcome.transcript.folder)
            return outcome
        except OSError as error:
            raise BrokenExecutor(f"a run could not be made: {error}") from error
        finally:
            if folder is not None and not keep_folder:
                shutil.rmtree(folder, ignore_errors=True)

    def _cancelled(self) -> bool:
        """Whether the study has stopped, or Dask has cancelled this task or closes its worker."""
        if self.stopped:
            return True
        with contextlib.suppress(KeyError, ValueError, AttributeError):
            worker = sys.modules["distributed"].get_worker()
            closing = worker.status.name in ("closing", "closed", "failed")
            return closing or worker.state.tasks[worker.get_current_task()].state == "cancelled"
        return False

    def _run(self, job: Job, folder: str | None) -> Outcome:
        with _output_file(folder, STDOUT_FILE) as out, _output_file(folder, STDERR_FILE) as err:
            status = self._execute(job, folder, out, err)
            if status is None and self._cancelled():
                status = -signal.SIGTERM
            if status == 0:
                outcome = self.reader.outcome(tail(out, SEARCHED_BYTES), folder)
            else:
                last_lines = _last_lines(err) or _last_lines(out)
                outcome = Outcome(error=RunError(self._reason(status, last_lines)))
            printed = zlib.compress(tail(out, STORED_BYTES))
        # The results of a run that exited cleanly may be in a file of another name.
        unread = status == 0 and outcome.error and self.reader.result_file
        kept_folder = folder if self.workdir or unread else None
        return outcome._replace(transcript=Transcript(printed, status, kept_folder))

    def _execute(self, job: Job, folder: str | None, out: IO[bytes], err: IO[bytes]) -> int | None:
        """Run the command, and return its exit status, or None if it timed out or was cancelled."""
        # A worker on another machine may not have the study's folder.
        cwd = folder or (str(self.home) if self.home.is_dir() else None)
        marker = f"IMPLICITQ_RUN_{secrets.token_hex(8).upper()}"
        deadline = time.monotonic() + (self.timeout or math.inf)
        process = subprocess.Popen(
            job.words,
            cwd=cwd,
            env=os.environ | {marker: "1"},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,  # Ctrl-C must not reach the program.
        )
        try:
            while time.monotonic() < deadline and not self._cancelled():
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return process.wait(POLL_SECONDS)
            return process.poll()
        finally:
            if process.poll() is None:
                _end_processes(process.pid, marker)
                process.wait()

    def _reason(self, status: int | None, last_lines: str) -> str:
        if status is None:
            return f"the program timed out after {self.timeout:g} s"
        how = f"exited with status {status}" if status > 0 else f"got signal {-status}"
        return f"the program {how}" + (f": {last_lines}" if last_lines else "")
