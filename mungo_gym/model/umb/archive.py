"""Reads files out of a tar archive, plain or compressed, into memory. Each size is checked before the file is read.

`tarfile` only parses the headers: its own reader takes in an extended header of any length.
"""

import contextlib
import gzip
import lzma
import re
import tarfile
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mungo_gym.core.errors import FileError, LimitError, MissingFileError, ParseError

_BLOCK = tarfile.BLOCKSIZE
_CHUNK = 1 << 20
_MOST_ENTRIES = 100_000
_LONGEST_HEADER = 1 << 14
_EXTENDED = (tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE)


class Size(NamedTuple):
    """How many bytes a file may have."""

    most: int
    is_exact: bool = True


def damaged(name: str, cause: str) -> ParseError:
    """The error for a file that breaks the format."""
    return ParseError(f"{name}: this UMB file is damaged: {cause}")


def read_first(name: str, file: str, size: Size, spare: int) -> bytearray:
    """One file, which must be there. At most `spare` bytes may come before it."""
    with _opened(name) as stream:
        for _, data in _Tar(name, stream, spare).files({file: size}):
            return data
    raise damaged(name, f"it has no {file}")


def read_all(name: str, sizes: Mapping[str, Size], spare: int) -> dict[str, bytearray]:
    """Those of these files that are there. All else in the archive may take `spare` bytes."""
    found: dict[str, bytearray] = {}
    with _opened(name) as stream:
        for file, data in _Tar(name, stream, spare).files(sizes):
            if found.setdefault(file, data) is not data:
                raise damaged(name, f"it has {file} twice")
    return found


@contextlib.contextmanager
def _opened(name: str) -> Iterator[Any]:
    """The archive's bytes, decompressed as its first ones say."""
    try:
        with open(name, "rb") as file:
            start = file.peek(_BLOCK)
            if start.startswith((b"\x1f\x8b", b"\xfd7zXZ\x00")):
                with gzip.open(file) if start[0] == 0x1F else lzma.open(file) as stream:
                    yield stream
            elif start[257:262] == b"ustar":
                yield file
            else:
                raise ParseError(f"{name}: this is not UMB, which is a tar archive: plain, gzip or xz")
    except EOFError:
        raise damaged(name, "it is cut short") from None
    except (gzip.BadGzipFile, zlib.error, lzma.LZMAError, tarfile.TarError) as error:
        raise damaged(name, f"it cannot be unpacked ({error})") from None
    except FileNotFoundError:
        raise MissingFileError(f"{name}: no such file") from None
    except OSError as error:
        raise FileError(f"{name}: cannot read it: {error.strerror}") from None


class _Tar:
    def __init__(self, name: str, stream: Any, spare: int) -> None:
        self.name, self.stream, self.spare = name, stream, spare

    def files(self, sizes: Mapping[str, Size]) -> Iterator[tuple[str, bytearray]]:
        """Each wanted file with its content."""
        long_name = None
        for _ in range(_MOST_ENTRIES):
            block = bytes(self._read(_BLOCK))
            if not any(block):
                # A compressed stream's checksum is compared only at its end.
                while rest := self.stream.read(_CHUNK):
                    self._spend(len(rest), "what follows the last file")
                return
            entry = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
            file, long_name = (long_name or entry.name).removeprefix("./").removeprefix("/"), None
            if entry.size < 0 or (entry.type in _EXTENDED and entry.size > _LONGEST_HEADER):
                raise damaged(self.name, f"a tar header gives the length {entry.size:,}")
            if entry.type in _EXTENDED:
                self._spend(entry.size, "a tar header")
                long_name = _long_name(entry.type, self._read(entry.size))
            elif file in sizes:
                self._require_size(file, entry, sizes[file])
                yield file, self._read(entry.size)
            else:
                self._spend(entry.size, repr(file))
                for done in range(0, entry.size, _CHUNK):
                    self._read(min(_CHUNK, entry.size - done))
            self._read(-entry.size % _BLOCK)
        raise LimitError(f"{self.name}: the archive has more than {_MOST_ENTRIES:,} entries")

    def _require_size(self, file: str, entry: tarfile.TarInfo, size: Size) -> None:
        if entry.type not in (tarfile.REGTYPE, tarfile.AREGTYPE):
            raise damaged(self.name, f"{file} is not a plain file")
        if size.is_exact and entry.size != size.most:
            raise damaged(self.name, f"{file} has {entry.size:,} bytes, where index.json implies {size.most:,}")
        if entry.size > size.most:
            raise LimitError(f"{self.name}: {file} has {entry.size:,} bytes, and may have at most {size.most:,}")

    def _spend(self, size: int, what: str) -> None:
        self.spare -= size
        if self.spare < 0:
            raise LimitError(f"{self.name}: with {what}, the archive unpacks to far more than its model can need")

    def _read(self, size: int) -> bytearray:
        """In pieces, so that memory goes only to bytes that are there."""
        data = bytearray()
        while len(data) < size:
            if not (piece := self.stream.read(min(_CHUNK, size - len(data)))):
                raise EOFError
            data += piece
        return data


def _long_name(kind: bytes, header: bytearray) -> str | None:
    """The name that a GNU or POSIX extended header gives to the next entry."""
    text = header.decode(errors="replace")
    if kind == tarfile.GNUTYPE_LONGNAME:
        return text.rstrip("\0")
    path = re.search(r"^\d+ path=(.*)$", text, re.MULTILINE)
    return path[1] if path else None
