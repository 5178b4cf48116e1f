"""Writing files so that nothing is lost: a file is replaced whole or not at all."""

import contextlib
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mungo_gym.core.errors import FileError
from mungo_gym.core.text import PathLike

_NOT_IN_WINDOWS_NAMES = re.compile(r'[<>:"|?*]')
_PAUSES = (0.05, 0.2, 0.75)
"""The seconds to wait between attempts to replace a file that is open."""


def require_writable(path: PathLike) -> None:
    """Refuse now a path that could not be written later."""
    with reported(path):
        if not _is_stream(path):
            draft = _draft(path)
            draft.open("xb").close()
            draft.unlink()


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on disk."""
    with reported(path):
        if _is_stream(path):
            with open(path, "wb") as stream:
                yield stream
            return
        draft, target = _draft(path), Path(path).resolve()
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Replace a file with UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def _replace(draft: Path, target: Path) -> None:
    """Windows cannot replace a file that is open, as a new one is for a moment in a virus scanner."""
    if sys.platform != "win32":
        draft.replace(target)
        return
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        with contextlib.suppress(PermissionError):
            draft.replace(target)
            return
    raise PermissionError(0, "it is open in another program, or protected")


def _is_stream(path: PathLike) -> bool:
    """Whether the path is a device or a pipe, which must be written to and never replaced."""
    if Path(path).is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(0, "it is a folder")
    if Path(path).exists() and not os.access(path, os.W_OK):
        raise PermissionError(0, "it is read-only")
    return Path(path).exists() and not Path(path).is_file()


def _draft(path: PathLike) -> Path:
    # Windows would take what follows a colon for a hidden stream, and refuse only the finished draft.
    if sys.platform == "win32" and (found := _NOT_IN_WINDOWS_NAMES.search(Path(path).name)):
        raise OSError(0, f"Windows allows no '{found.group()}' in a file's name")
    target = Path(path).resolve()
    return target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")


@contextlib.contextmanager
def reported(path: PathLike) -> Iterator[None]:
    """Turns a failure to write into an error that names the file."""
    try:
        yield
    except FileNotFoundError:
        raise FileError(f"{path}: cannot write it: its folder does not exist") from None
    except OSError as error:
        raise FileError(f"{path}: cannot write it: {error.strerror}") from None
