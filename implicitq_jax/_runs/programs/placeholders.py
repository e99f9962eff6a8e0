"""`{name}` and `{name:10.4f}` in a command or a template. Other braces stay as they are."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._core import InputError, inputs_of, listing, split_name, warn
from ..._core.schema import decoded, spans
from ..._samples import Source
from .languages import Language

_BRACED = re.compile(r"""(\$?)(\{\s*([^{}\n:!="'\0]{1,80}?)\s*=?(?:[:!][^{}\n]*)?[{}])""")
"""A dollar or nothing, the text from a brace to the next, and the word that it starts with."""

INTEGER_TYPES = tuple("bcdoxX")
TYPO_SIMILARITY = 0.75
MAX_TYPO_WARNINGS = 5


class Placeholder(NamedTuple):
    """The whole `text` of a placeholder, `{name!conversion:spec}`, and its parts."""

    text: str
    name: str
    conversion: str
    spec: str

    def filled(self, value: str | float) -> str:
        if isinstance(value, bool) or self.spec.endswith(INTEGER_TYPES):
            value = value if isinstance(value, str) else int(value)
        return f"{{{self.conversion}:{self.spec}}}".format(value)


def _placeholder(match: re.Match[str]) -> Placeholder | None:
    """The placeholder, or None if it looks like code: Python's `{a: 1}` or a shell's `${a:-1}`."""
    spec = match["spec"] or ""
    code_like = spec.startswith(" ") or match.string.endswith("$", 0, match.start())
    if spec and code_like and not re.fullmatch(r".?[<>=^]?[-+ #\d,_.]*[deEfFgGs%]", spec):
        return None
    return Placeholder(match[0], match["name"], match["conversion"] or "", spec)


def _name_pattern(names: Iterable[str]) -> re.Pattern[str]:
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    formatting = r"(?P<conversion>![rsa])?(?::(?P<spec>[^{}\n]*))?"
    return re.compile(rf"\{{(?P<name>{choices}){formatting}\}}")


def mentions(text: str, name: str) -> bool:
    """Whether `text` has a placeholder for the column `name`, other than a shell's `${name}`."""
    if not name or f"{{{name}" not in text:
        return False
    matches = _name_pattern([name]).finditer(text)
    return any(_placeholder(each) and not text.endswith("$", 0, each.start()) for each in matches)


class Placeholders:
    """Finds, checks and fills the placeholders for the inputs of `source`."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.inputs = {each.name: each for each in inputs_of(source.names)}
        self._pattern = _name_pattern(self.inputs)

    def found_in(self, text: str) -> Iterator[tuple[int, Placeholder]]:
        """Each placeholder, and where it starts."""
        for match in self._pattern.finditer(text):
            placeholder = _placeholder(match)
            if placeholder:
                yield match.start(), placeholder

    def values(self, point: np.ndarray) -> dict[str, str | float]:
        return {name: value.item() for name, value in decoded(self._source.names, point).items()}

    def fill(self, text: str, values: Mapping[str, str | float]) -> str:
        def replacement(match: re.Match[str]) -> str:
            placeholder = _placeholder(match)
            return placeholder.filled(values[placeholder.name]) if placeholder else match[0]

        return self._pattern.sub(replacement, text)

    def without(self, text: str, filler: str = "0") -> str:
        """`text` with `filler` for each placeholder."""
        return self._pattern.sub(lambda match: filler if _placeholder(match) else match[0], text)

    def check(self, used: Iterable[Placeholder]) -> None:
        """Refuse placeholders that could not be filled with the exact value of every sample."""
        self._source.log_sums()  # The first pass shows which integers are too large.
        for each in used:
            if each.name in self._source.rounded:
                cause = f"{each.text} would get rounded values, since its integers reach 2^53."
                raise InputError(f"{cause} Use smaller ones, or put a letter before each.")
            labels = self.inputs[each.name].labels
            if not labels and each.spec.endswith(INTEGER_TYPES) and not self._all_whole(each.name):
                cause = f"{each.text} needs integers, and {each.name!r} has other numbers."
                raise InputError(f"{cause} To round them, write {{{each.name}:.0f}}.")
            try:
                each.filled(labels[0] if labels else 1.0)
            except (ValueError, OverflowError) as error:
                remedy = "After the colon comes a format as in Python, such as 10.4f."
                raise InputError(f"{each.text} cannot be filled: {error}. {remedy}") from None

    def _all_whole(self, name: str) -> bool:
        columns = dict(zip(self.inputs, spans(list(self.inputs.values())), strict=True))
        column = columns[name].start
        return not any((block.points[:, column] % 1).any() for block in self._source.blocks())

    def check_labels(self, text: str, language: Language) -> None:
        """Refuse labels that would not stay text where `text` has their placeholder."""
        for start, each in self.found_in(text):
            line = text[text.rfind("\n", 0, start) + 1 : start]
            quoted = line.count('"') % 2 or line.count("'") % 2 or each.conversion == "!r"
            for label in self.inputs[each.name].labels:
                cause = f"{each.text} cannot be filled with the label {label!r:.60}"
                if re.search(r"[\x00-\x1f\x7f]", label):
                    raise InputError(f"{cause}, which has a control character. Rename that label.")
                plain = language.value.fullmatch(label.replace(" ", "") if quoted else label)
                if language is not Language.TEXT and (not plain or line.endswith("$")):
                    remedy = """Pass it as an argument of its own, as in: sh -c './simulate "$1"'"""
                    remedy = f"{remedy} sh {each.text}"
                    if language is Language.WINDOWS:
                        remedy = "For Windows' shells every argument is code. Rename the label."
                    raise InputError(f"{cause}, since it might be read as code there. {remedy}")

    def warn_of_typos(self, texts: Sequence[str], columns: Sequence[str]) -> None:
        """Warn of braces that are no placeholder, but hold something like a name in `columns`."""
        known = {name.lower(): name for name in columns}
        known |= {split_name(name)[0].lower(): name for name in reversed(columns)} | known
        rest = "\n".join(self.without(text, "\0") for text in texts)
        typos = {}
        for dollar, text, word in dict.fromkeys(_BRACED.findall(rest)):
            shell_variable = dollar and word not in columns
            mapping = re.search(r": .*\0", text)  # As in YAML's {gain: {gain}}.
            close = difflib.get_close_matches(word.lower(), known, 1, TYPO_SIMILARITY)
            if close and not shell_variable and not mapping:
                typos[text.replace("\0", "…")] = known[close[0]]
            if len(typos) == MAX_TYPO_WARNINGS:
                break
        for text, name in typos.items():
            warn(f"{listing([text])} is left as it is. For that column, write {{{name}}}.")
