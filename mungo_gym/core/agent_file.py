"""The file format of a saved agent: a NumPy `.npz` archive of plain arrays, one of them a JSON header."""

import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from mungo_gym.core.arrays import Array
from mungo_gym.core.errors import ParseError
from mungo_gym.core.files import replacing
from mungo_gym.core.text import PathLike, read_bytes

FORMAT = 1
_KIND = "mungo-gym agent"


def write(path: PathLike, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Replace the file whole, under exactly the given name."""
    text = json.dumps({"kind": _KIND, "format": FORMAT, **header}, default=lambda number: number.item())
    members: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as file:
        np.savez(file, **members)


def read(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays. Nothing in the file is unpickled or run."""
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise ParseError(f"{path}: {'this is not a Q-table saved by mungo-gym' if data else 'the file is empty'}")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else {}
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError) as error:
        raise ParseError(f"{path}: the Q-table is truncated or damaged ({error})") from None
    if not isinstance(header, dict) or header.get("kind") != _KIND:
        raise ParseError(f"{path}: this is not a Q-table saved by mungo-gym")
    if header.get("format") != FORMAT:
        raise ParseError(f"{path}: the Q-table has format {header.get('format')}, which needs a newer mungo-gym")
    return header, arrays
