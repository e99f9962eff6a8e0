"""Writing files atomically, and the versioned `.npz` container of a rule."""

import contextlib
import json
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ._errors import InputError

PathLike = str | os.PathLike[str]

FORMAT = "implicitq-rule"
VERSION = 1


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is written whole."""
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:  # A pipe or a device cannot be replaced.
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename == str(draft):
            error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Store `arrays` with a JSON `header`, under exactly the name `path`."""
    with replacing(path) as stream:
        np.savez(stream, format=FORMAT, version=VERSION, header=json.dumps(header), **arrays)


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays that `write` stored."""
    with open(path, "rb") as stream:
        try:
            with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
                if str(archive["format"]) != FORMAT:
                    raise KeyError("format")
                version = int(archive["version"])
                if version <= VERSION:
                    return json.loads(str(archive["header"])), dict(archive)
        except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError) as error:
            raise InputError(
                f"{path} is not a file that Rule.save wrote, or it is damaged. Save the rule again."
            ) from error
    raise InputError(
        f"{path} has format version {version}, and this release reads up to version {VERSION}. "
        "Upgrade implicitq_jax."
    )
