"""A command, its templates and its case folder, as the caller gave them."""

import os
import re
import shlex
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._core import InputError
from .languages import Language, of_template
from .placeholders import mentions

_REDIRECTION = re.compile(r""">+\s*("[^"]*"|'[^']*'|[^\s;&|]+)""")

_BEFORE_PATH = re.compile(r"^(-\w|\w+:(//)?)")  # As in -cFILE and file:FILE.


class Template(NamedTuple):
    path: Path
    text: str
    mode: int

    @classmethod
    def read(cls, name: str, case: Path | None) -> "Template":
        """The file `name`, which is sought from the current folder and from the `case`."""
        path = Path(name)
        if case is not None and (case / path).is_file():
            if path.is_file() and not path.samefile(case / path):
                cause = f"--template {name} may mean that file, or {case / path}."
                raise InputError(f"{cause} Give the latter's name, or the former's absolute path.")
            path = case / path
        if path.is_dir():
            remedy = "Give it as --case, and name its files."
            raise InputError(f"--template {name} is a folder. {remedy}")
        text = path.read_bytes().decode(errors="surrogateescape")
        return cls(path, text, stat.S_IMODE(path.stat().st_mode))


def paths_in(word: str) -> Iterator[str]:
    """What may name a file inside an argument: the value of `--config=FILE`, or words of code."""
    code = _REDIRECTION.sub(" ", word)
    try:
        quoted = shlex.split(code)
    except ValueError:
        quoted = []
    pieces = [word.partition("=")[2], *quoted, *re.findall(r"""[^\s;&|<>()'"`=,@]+""", code)]
    pieces += [_BEFORE_PATH.sub("", each) for each in (word, *pieces)]
    return (each for each in dict.fromkeys(pieces) if each and each != word and "\0" not in each)


class Command(NamedTuple):
    words: Sequence[str]
    templates: Sequence[Template]
    case: Path | None  # The folder of which each run gets a copy.

    @classmethod
    def of(cls, words: Sequence[str], templates: Sequence[str], case: str | None) -> "Command":
        if case is not None and not os.path.isdir(case):
            raise InputError(f"--case {case} is not a folder. Name the folder that a run needs.")
        folder = None if case is None else Path(case)
        read = (Template.read(name, folder) for name in templates)
        distinct = {os.path.abspath(template.path): template for template in read}
        return cls(words, list(distinct.values()), folder)

    def texts(self) -> list[str]:
        return [*self.words, *(template.text for template in self.templates)]

    def uses(self, column: str) -> bool:
        return any(mentions(text, column) for text in self.texts())

    def language_of(self, template: Template) -> Language:
        return of_template(template.path.name, template.text, self.words)
