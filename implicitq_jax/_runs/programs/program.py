"""A command and its templates as a `Model`."""

import hashlib
import json
import os
import shlex
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._core import InputError, warn
from ..._samples import Source
from ..executors.model import Model
from ..run import Run
from ..store.code import Digests, file_digests
from ..views.view import View
from . import languages
from .command import Command, paths_in
from .folder import FolderPlan
from .launcher import Job, Launcher
from .placeholders import Placeholder, Placeholders
from .reader import Reader

CHEAP_FOLDER = "low-fidelity"
FILLS_FOLDERS = "folders"
"""In a store whose identity lacks this key, the program got a folder with an unfilled template."""


class Setting(NamedTuple):
    """Where and for how long a program runs."""

    timeout: float | None
    workdir: str | None
    store: str | None
    remote: bool  # Whether it runs on other machines, and need not be installed on this one.
    cheap: bool = False  # Whether it is a cheap version, whose folders are kept apart.


def _check(command: Command, placeholders: Placeholders, used: list[Placeholder]) -> None:
    if not used:
        example = next(iter(placeholders.inputs))
        raise InputError(
            f"The command gets no sample: it has no placeholder such as {{{example}}}. "
            "Put a column's name in braces, in an argument or in the --template."
        )
    placeholders.check(dict.fromkeys(used))
    for index, word in enumerate(command.words):
        language = languages.of_argument(placeholders.without(word), command.words[:index])
        placeholders.check_labels(word, language)
    for template in command.templates:
        placeholders.check_labels(template.text, command.language_of(template))
        if not any(placeholders.found_in(template.text)):
            warn(f"--template {template.path} has no placeholder, and is copied as it is.")


def _identity(
    command: Command, inputs: list[str], used: list[Placeholder], plan: FolderPlan | None
) -> dict[str, Any]:
    """What decides the runs."""
    contents = (template.text.encode(errors="surrogateescape") for template in command.templates)
    digests = [hashlib.sha256(content).hexdigest() for content in contents]
    identity: dict[str, Any] = {
        "command": shlex.join(command.words),
        "columns": inputs,
        "template": digests[0] if len(digests) == 1 else None,
    }
    # In a store without this key, placeholders with a format reached the program unfilled.
    if any(each.text != f"{{{each.name}}}" for each in used):
        identity["formats"] = True
    if plan is not None and (len(digests) > 1 or command.case is not None):
        places = (places[0].as_posix() for places, _ in plan.contents.templates)
        identity["templates"] = dict(sorted(zip(places, digests, strict=True)))
    if command.case is not None:
        identity["case"] = Path(os.path.abspath(command.case)).name
    elif plan is not None and plan.folders:
        identity[FILLS_FOLDERS] = True
    return identity


def _split_identity(identity: str) -> tuple[dict[str, Any], Reader]:
    """Split an identity into what decides the runs, and the reader of their results."""
    parts = json.loads(identity) if identity.startswith("{") else {}
    reader = Reader(parts.pop("match", []), parts.pop("result_file", None))
    return parts, reader


class Program(Model):
    """Runs `command` for a point, without a shell, with each placeholder filled."""

    watches_new_parts = True

    def __init__(
        self,
        command: Command,
        source: Source,
        reader: Reader,
        view: View,
        setting: Setting,
        header: Sequence[str],
    ) -> None:
        """`header` has every name that a placeholder could be meant for."""
        self._command = command
        self._reader = reader
        self._placeholders = placeholders = Placeholders(source)
        placeholders.warn_of_typos(command.texts(), header)
        used = [each for text in command.texts() for _, each in placeholders.found_in(text)]
        _check(command, placeholders, used)
        if self._executable() is None and not setting.remote:
            program = command.words[0]
            raise InputError(f"The program {program!r} is not found, or is not executable.")
        plan = None
        if command.templates or command.case or setting.workdir or reader.result_file:
            private = [path for path in (setting.store, setting.workdir) if path]
            plan = FolderPlan(command, reader.result_file, private)
        self._plan = plan
        workdir = None if setting.workdir is None else Path(setting.workdir).absolute()
        workdir = workdir / CHEAP_FOLDER if workdir and setting.cheap else workdir
        contents = plan.contents if plan else None
        self._launcher = Launcher(reader, setting.timeout, Path.cwd(), contents, workdir)
        identity = _identity(command, list(placeholders.inputs), used, plan) | reader.identity()
        super().__init__(self._launcher, self._job, json.dumps(identity), view)

    def _executable(self) -> str | None:
        program = self._command.words[0]
        case = self._command.case
        if case is not None and os.path.dirname(program):
            return shutil.which(os.path.join(case, program)) or shutil.which(program)
        return shutil.which(program)

    def _job(self, point: np.ndarray) -> Job:
        values = self._placeholders.values(point)
        words = self._plan.words if self._plan else self._command.words
        texts = (self._placeholders.fill(each.text, values) for each in self._command.templates)
        filled = [text.encode(errors="surrogateescape") for text in texts]
        return Job([self._placeholders.fill(word, values) for word in words], filled)

    def accepts(self, identity: str) -> bool:
        stored, _ = _split_identity(identity)
        own, _ = _split_identity(self.identity)
        return stored | {FILLS_FOLDERS: None} == own | {FILLS_FOLDERS: None}

    def recognises(self, identity: str) -> bool:
        stored, _ = _split_identity(identity)
        return self.accepts(json.dumps(stored | {"columns": list(self._placeholders.inputs)}))

    def reread(self, identity: str, runs: Iterator[Run]) -> Iterator[Run]:
        stored, earlier_reader = _split_identity(identity)
        own, reader = _split_identity(self.identity)
        if FILLS_FOLDERS in own.keys() - stored.keys():
            runs = self._if_filled(list(runs))
        return runs if earlier_reader == reader else self._reader.reread(earlier_reader, runs)

    def _if_filled(self, runs: list[Run]) -> Iterator[Run]:
        """Outputs that vary show that the template was read, if nothing else had a placeholder."""
        outputs = {run.values.tobytes() for run in runs if run.values is not None}
        in_words = any(any(self._placeholders.found_in(word)) for word in self._command.words)
        if len(outputs) == 1 or (outputs and in_words):
            raise InputError(
                "The store's runs were made when a folder reached the program with its template "
                "unfilled, so they may be wrong. It is left as it is. Name another store."
            )
        return iter(runs)

    def digests(self) -> Digests:
        """Those of the program, of the files that its arguments name, and of those copied."""
        _, *arguments = self._command.words
        given = list(filter(os.path.isfile, [self._executable() or "", *arguments]))
        files = {os.path.basename(path): path for path in given}
        inner = [name for word in arguments for name in paths_in(word)]
        inner = [name if os.path.isfile(name) else shutil.which(name) or "" for name in inner]
        copies = self._plan.contents.copies if self._plan else {}
        others = [*given, *inner, *map(str, copies.values())]
        named = set(map(os.path.abspath, files.values()))
        for path in filter(os.path.isfile, others):
            if os.path.abspath(path) not in named:
                files[os.path.join(".", os.path.relpath(path))] = path
        return file_digests(files)

    def stop(self) -> bool:
        self._launcher.stopped = True
        return True
