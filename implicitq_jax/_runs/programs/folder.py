"""What a run's own folder holds, and how the command's words are seen from there."""

import os
import re
import shutil
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._core import InputError, warn
from .command import Command, Template, paths_in
from .languages import SCRIPT_SUFFIXES

HERE = Path()
_OPTION = re.compile(r"(-{0,2}[\w.-]+=)(.+)")  # Such as --config=FILE.


class Contents(NamedTuple):
    """What is put in each run's folder. Places are relative to it."""

    copies: dict[Path, Path]  # The original of each file, or of a folder to make, by its place.
    templates: list[tuple[list[Path], int]]  # The places and the mode of each template.

    def write(self, folder: Path, filled: Sequence[bytes]) -> None:
        for place, original in self.copies.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            if original.is_dir():
                (folder / place).mkdir(exist_ok=True)
            else:
                shutil.copy2(original, folder / place)
                (folder / place).chmod(original.stat().st_mode | stat.S_IWUSR)
        for (places, mode), content in zip(self.templates, filled, strict=True):
            for place in places:
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                (folder / place).write_bytes(content)
                (folder / place).chmod(mode)


def _within(path: Path | str, folder: Path | str) -> Path | None:
    """`path` relative to `folder`, if it lies there as it is written or once links are followed."""
    for resolve in os.path.abspath, os.path.realpath:
        if Path(resolve(path)).is_relative_to(resolve(folder)):
            return Path(resolve(path)).relative_to(resolve(folder))
    return None


class FolderPlan:
    """Works out the `contents` of a run's folder, and the `words` of the command there.

    Args:
        result_file: It is never copied, so that a stale one cannot be read.
        private: The store and the working folder, which are not copied either.
    """

    def __init__(self, command: Command, result_file: str | None, private: Sequence[str]) -> None:
        self._command = command
        self._result_file = Path(result_file or "")
        self._private = [os.path.realpath(path) for path in private]
        self._copies: dict[Path, Path] = {}
        self.folders: dict[Path, Path] = {}  # The folders that are copied whole, by their places.
        if command.case is not None:
            self.folders[HERE] = command.case
        for index, word in enumerate(command.words):
            self._find_folders(word, index)
        for place, folder in self.folders.items():
            self._copies |= {place / inner: path for inner, path in self._walk(folder, HERE, set())}
        self._places = [self._template_places(template) for template in command.templates]
        self.words = [self._word_in_run(word, index) for index, word in enumerate(command.words)]
        self.contents = self._contents()

    def _contents(self) -> Contents:
        templates = zip(self._command.templates, self._places, strict=True)
        with_links = [(self._with_links(each, places), each.mode) for each, places in templates]
        filled = [place for places, _ in with_links for place in places]
        for place in filled:
            if place == self._result_file:
                raise InputError(f"--result-file {place} is the template. Name another file.")
            if filled.count(place) > 1:
                cause = f"Two templates would both be {place} in a run's folder."
                raise InputError(f"{cause} Rename one, or put them in a --case folder.")
        left_out = {*filled, self._result_file}
        copies = {place: path for place, path in self._copies.items() if place not in left_out}
        return Contents(copies, with_links)

    def _with_links(self, template: Template, places: list[Path]) -> list[Path]:
        """Its `places`, and those of the files to be copied that are links to it."""
        links = [place for place, path in self._copies.items() if path.samefile(template.path)]
        return list(dict.fromkeys([*places, *links]))

    def _walk(self, folder: Path, inner: Path, above: set[str]) -> Iterator[tuple[Path, Path]]:
        """The place within `folder`, and the path, of all that it holds. Links are followed."""
        above = above | {os.path.realpath(folder)}
        for path in sorted(folder.absolute().iterdir()):
            real = os.path.realpath(path)
            beside_store = re.sub(r"(\.lock|\.unsaved|-journal)$", "", real)
            if real in above or beside_store in self._private:
                continue
            if path.is_file() or path.is_dir():
                yield inner / path.name, path
            if path.is_dir():
                yield from self._walk(path, inner / path.name, above)

    def _in_case(self, name: str) -> bool:
        """Whether `name` means something in the copy of the case as it stands."""
        case = self._command.case
        relative = not os.path.isabs(name) and ".." not in Path(name).parts
        return case is not None and relative and os.path.exists(case / name)

    def _place_in_copies(self, path: Path | str) -> Path | None:
        inner = ((place, _within(path, folder)) for place, folder in self.folders.items())
        return next((place / found for place, found in inner if found is not None), None)

    def _holds_template(self, folder: str) -> bool:
        """The current folder, and those above it, hold everything, and do not count."""
        if not os.path.isdir(folder) or _within(HERE, folder) is not None:
            return False
        return any(_within(template.path, folder) for template in self._command.templates)

    def _find_folders(self, word: str, index: int) -> None:
        """A folder that the command names is copied if it holds a template."""
        for name in word, *paths_in(word):
            known = self._in_case(name) or self._place_in_copies(name) is not None
            on_search_path = index == 0 and name == word
            if not (known or on_search_path) and self._holds_template(name):
                place = _within(name, HERE) or Path(Path(os.path.abspath(name)).name)
                self.folders[place] = Path(name)

    def _template_places(self, template: Template) -> list[Path]:
        """First its place in a copied folder or below this one; last, without a case, its name."""
        in_copy = self._place_in_copies(template.path)
        if self._command.case is not None:
            return [in_copy or Path(template.path.name)]
        names = [each.path.name for each in self._command.templates]
        own = in_copy or _within(template.path, HERE)
        bare = Path(template.path.name) if names.count(template.path.name) == 1 or not own else None
        return list(dict.fromkeys(filter(None, [own, bare])))

    def _own_version(self, name: str) -> Path | None:
        """Where a run finds its own version of the existing file or folder `name`, if anywhere."""
        in_copy = self._place_in_copies(name)
        for template, places in zip(self._command.templates, self._places, strict=True):
            if template.path.samefile(name):
                return in_copy or places[-1]
        return in_copy

    def _path_in_run(self, name: str, is_program: bool) -> str:
        """`name` as seen from a run's folder, if it names something that exists."""
        if self._in_case(name) or not os.path.exists(name):
            return name
        place = self._own_version(name)
        if place is not None:
            slash = os.sep if name.endswith(os.sep) else ""
            may_be_run = is_program or (os.path.isfile(name) and os.access(name, os.X_OK))
            return os.path.join(".", place) if may_be_run else f"{place}{slash}"
        path = Path(name)
        stays = is_program or path.suffix.lower() in SCRIPT_SUFFIXES
        if is_program and self._holds_template(os.path.dirname(name)):
            warn(
                f"{name} stays beside the unfilled template. If it reads its own folder, "
                f"pass --case {os.path.dirname(name)}."
            )
        if path.is_absolute() or not path.parts or self._result_file.is_relative_to(path):
            return name
        if stays or not path.is_file() or ".." in path.parts:
            return os.path.abspath(name)
        self._copies[path] = path.absolute()  # It may be an output, so each run gets a copy.
        return name

    def _word_in_run(self, word: str, index: int) -> str:
        if index == 0 and not os.path.dirname(word):  # It is on the search path.
            return word
        if os.path.exists(word) or self._in_case(word):
            return self._path_in_run(word, is_program=index == 0)
        option = _OPTION.fullmatch(word)
        if option and os.path.exists(option[2]):
            shared = os.path.isdir(option[2]) and self._own_version(option[2]) is None
            return word if shared else option[1] + self._path_in_run(option[2], is_program=False)
        self._check_code(word)
        return word

    def _check_code(self, word: str) -> None:
        """Code cannot be rewritten, so it must not lead out of the run's folder to an original."""
        for name in paths_in(word):
            leads_out = os.path.isabs(name) or ".." in Path(name).parts
            if leads_out and os.path.exists(name) and _within(HERE, name) is None:
                place = self._own_version(name)
                holds = os.path.isdir(name) and self._holds_template(name)
                is_template = any(each.path.samefile(name) for each in self._command.templates)
                if place is not None and (holds or is_template):
                    raise InputError(
                        f"The command names {name}, which is not filled in. Each run starts in a "
                        f"folder of its own, so write {place} there."
                    )
