"""Text files as people save them, and messages that point into them."""

import codecs
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from mungo_gym.core.errors import FileError, MissingFileError, MungoError, OptionError, ParseError

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u3000\ufeff\f\v]")
_WORD = re.compile(r"\w+|\S", re.ASCII)
_UNLIKE_A_PATH = re.compile(r"""[ @!&|"]""")
_SHOWN_WIDTH = 100


@dataclass(frozen=True)
class Source:
    """A text with `\\n` line ends, and the name that messages call it by."""

    name: str
    text: str

    @classmethod
    def of_text(cls, text: str, name: str) -> "Source":
        """Wrap text, making line ends and spaces plain."""
        text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        return cls(name, _ODD_SPACE.sub(" ", text))

    def point(self, position: int, cause: str) -> str:
        """A message with file, line and column, then the line and a caret under the place."""
        position = min(position, len(self.text.rstrip()))
        start = self.text.rfind("\n", 0, position) + 1
        end = self.text.find("\n", position)
        line = self.text[start : end if end >= 0 else None].replace("\t", " ")
        column = position - start
        skipped = max(0, column - _SHOWN_WIDTH // 2) if len(line) > _SHOWN_WIDTH else 0
        shown = "".join(c if c.isprintable() else "?" for c in line[skipped : skipped + _SHOWN_WIDTH])
        number = self.text.count("\n", 0, position) + 1
        return f"{self.name}:{number}:{column + 1}: {cause}\n  {shown}\n  {' ' * (column - skipped)}^"

    def error(self, position: int, cause: str, kind: type[MungoError] = ParseError) -> MungoError:
        """An exception that points at `position`."""
        return kind(self.point(position, cause))

    def found(self, position: int) -> str:
        """What stands at `position`, in words. Look-alikes of ASCII characters are named."""
        word = _WORD.search(self.text, position)
        if word is None:
            return "the end of the text"
        first = word.group()[0]
        if first.isascii() and first.isprintable():
            return f"'{word.group()[:40]}'"
        return f"the character {first!r} (U+{ord(first):04X} {unicodedata.name(first, 'unnamed')})"

    def expected(self, position: int, what: str) -> MungoError:
        """The error for finding something other than `what`."""
        return self.error(position, f"expected {what}, found {self.found(position)}")


def read_bytes(path: PathLike) -> bytes:
    """A file's content, or an error that names the file."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"expected the path of a file, not {type(path).__name__}")
    try:
        return Path(path).read_bytes()
    except FileNotFoundError:
        raise MissingFileError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None


def read_source(path: PathLike) -> Source:
    """Read a PRISM, HOA or LTL file in any of the usual encodings."""
    text = decode(read_bytes(path)).removesuffix("\x1a")
    if _CONTROL.search(text):
        raise ParseError(f"{path}: this is a binary file, not text")
    source = Source.of_text(text, os.fspath(path))
    if not source.text.strip():
        raise ParseError(f"{path}: the file is empty")
    return source


def as_source(given: "PathLike | Source", name: str) -> Source:
    """Read a file, unless `given` is a string of several lines: that is the text itself."""
    if isinstance(given, Source):
        return given
    if isinstance(given, str) and "\n" in given:
        return Source.of_text(given, name)
    if not isinstance(given, str | os.PathLike):
        raise OptionError(f"the {name} must be a path or a text of several lines, not {type(given).__name__}")
    try:
        return read_source(given)
    except MissingFileError as error:
        if not isinstance(given, str) or not _UNLIKE_A_PATH.search(given):
            raise
        hint = "; a formula is given as ltl= (-L)" if name == "automaton" else ""
        raise MissingFileError(f"{error} (a text of one line is taken as the path of the {name}{hint})") from None


def decode(data: bytes) -> str:
    """Text in any of the usual encodings."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    for zeros, encoding in ((data[1::2], "utf-16-le"), (data[::2], "utf-16-be")):
        if zeros.count(0) > len(data) // 4:
            return data.decode(encoding, errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
