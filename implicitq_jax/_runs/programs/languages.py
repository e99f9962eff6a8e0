"""Where in a command or a template a label would be read as code.

No shell sees the command, so an argument of its own is text. But an argument or a template may
itself be a program in some language, whose quoting we cannot know. There a label must be plain.
"""

import enum
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

SCRIPT_SUFFIXES = {".py", ".sh", ".r", ".jl", ".m", ".js", ".pl", ".rb", ".jar", ".awk"}
WINDOWS_SUFFIXES = {".bat", ".cmd", ".ps1", ".vbs"}

_SHELLS = {"sh", "bash", "zsh", "dash", "ksh", "csh", "tcsh"}

_WRAPPERS = {"ssh", "rsh", "watch", "parallel", "su", "wsl"}
_WINDOWS_WRAPPERS = {"cmd", "powershell", "pwsh", "pwsh-preview"}
"""These programs hand all their arguments to a shell. So does Windows, for a batch file."""

_CMD_SWITCH = re.compile(r"/[a-zA-Z](:\w+)?")

_CODE_FLAG = re.compile(r"-[a-z]{0,2}[ceE]|--(command|eval|execute|wrap)|-batch|-r")
"""The argument that follows one of these flags is code."""


class Language(enum.Enum):
    """Each value matches the labels that stay text in that language."""

    TEXT = re.compile(r".*", re.DOTALL)
    CODE = re.compile(r"[\w.,:/=+@%-]*")  # No quote, space, bracket or command separator.
    WINDOWS = re.compile(r"[\w.:/+-]*")  # There % and @ expand, and , and = split arguments.


def _program(word: str) -> str:
    """A program's name without folder and `.exe`. Windows ignores the case."""
    return PureWindowsPath(word).name.lower().removesuffix(".exe")


def _is_windows_code(word: str, is_run: bool) -> bool:
    name = _program(word).rstrip(". ")
    if word.lower().endswith("cmd") and not is_run and os.name != "nt":
        return False  # Elsewhere this is a common name for a solver's input.
    return name in _WINDOWS_WRAPPERS or PureWindowsPath(name).suffix in WINDOWS_SUFFIXES


def of_argument(word: str, before: Sequence[str]) -> Language:
    """The language of the argument `word`, without its placeholders, after the words `before`."""
    for place, earlier in enumerate(before):
        has_switch = place + 1 < len(before) and _CMD_SWITCH.fullmatch(before[place + 1])
        if _is_windows_code(earlier, is_run=place == 0 or bool(has_switch)):
            return Language.WINDOWS
    flag, equals, _ = word.partition("=")
    follows_flag = before and _CODE_FLAG.fullmatch(before[-1])
    holds_flag = equals and _CODE_FLAG.fullmatch(flag)
    reaches_shell = _WRAPPERS.intersection(map(_program, before))
    is_code = follows_flag or holds_flag or reaches_shell or not Language.CODE.value.fullmatch(word)
    return Language.CODE if is_code else Language.TEXT


def of_template(name: str, text: str, words: Sequence[str]) -> Language:
    """The language of the template `name`, which the command of these `words` may run."""
    programs = list(map(_program, words))
    run = programs[0] == name.lower()
    run |= any(a in _SHELLS and b == name.lower() for a, b in itertools.pairwise(programs))
    if _is_windows_code(name, run or of_argument("", words) is Language.WINDOWS):
        return Language.WINDOWS
    is_script = PureWindowsPath(name).suffix.lower() in SCRIPT_SUFFIXES or text.startswith("#!")
    return Language.CODE if run or is_script else Language.TEXT
