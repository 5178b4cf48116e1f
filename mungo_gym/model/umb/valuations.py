"""The variables of a UMB file's states, from their packed bits."""

import numpy as np

from mungo_gym.core.arrays import Array, Ints, ints
from mungo_gym.core.errors import warn
from mungo_gym.expressions.variables import Variable, comparable, layout_of, pack
from mungo_gym.model.listing import fresh
from mungo_gym.model.umb.archive import damaged
from mungo_gym.model.umb.index import Field, Index, Type

_LEAST, _GREATEST = -(2**31), 2**31 - 1
UNBOUNDED = Type("int", 32)
"""With no bounds, the type of PRISM's `int`."""


def variables_of(index: Index, data: bytearray, classes: Ints, states: Ints) -> tuple[list[Variable], Ints]:
    """The variables and their values [state, variable] in the given states. `classes` is [state in the file].

    If they do not tell the states apart, one more variable holds each state's number in the file.
    """
    columns = _columns(index, np.frombuffer(data, np.uint8), classes, states) if index.layouts else {}
    variables = list(columns)
    values = np.array(list(columns.values()), np.int32).reshape(len(columns), len(states)).T
    keys = np.sort(comparable(pack(layout_of(variables), values)))
    if not variables or (keys[1:] == keys[:-1]).any():
        name = fresh("state", [*index.labels, *(variable.name for variable in variables)])
        variables.append(Variable(name, 0, len(classes) - 1, initial=int(states[0])))
        values = np.column_stack([values, states])
    return variables, values


def _columns(index: Index, data: Array, classes: Ints, states: Ints) -> dict[Variable, Ints]:
    """The variables that have a Boolean or a 32-bit integer in each of the states."""
    lengths = np.array([layout.bytes for layout in index.layouts])[classes]
    if lengths.sum() != len(data):
        raise damaged(index.name, f"valuations/states/valuations.bin has {len(data):,} bytes, not {lengths.sum():,}")
    first, classes = (np.cumsum(lengths) - lengths)[states], classes[states]
    parts: dict[str, list[tuple[Field, Array, Ints | None]]] = {}
    for number in np.unique(classes).tolist():
        members, names = np.flatnonzero(classes == number), set[str]()
        starts = first[members]
        for field in index.layouts[number].fields:
            names.add(name := fresh(field.name, names))
            parts.setdefault(name, []).append((field, members, _values(data, starts, field)))
    columns, left_out = {}, []
    for name, found in parts.items():
        column, known = np.zeros(len(states), np.int32), 0
        for field, members, values in found:
            if values is not None and (field.type.kind == "bool") == (found[0][0].type.kind == "bool"):
                column[members], known = values, known + len(members)
        if known == len(states):
            columns[_declared(index, name, [field for field, *_ in found], column)] = column
        else:
            left_out.append(name)
    if left_out:
        cause = "not being a Boolean or a 32-bit integer in every state"
        warn(f"{index.name}: the variable(s) {', '.join(left_out)} are left out, {cause}")
    return columns


def _declared(index: Index, name: str, fields: list[Field], column: Ints) -> Variable:
    """A variable with the range that the file declares, or else that of its values."""
    field, least, greatest, initial = fields[0], int(column.min()), int(column.max()), int(column[0])
    if field.type.kind == "bool":
        return Variable(name, 0, 1, is_boolean=True, initial=initial)
    if field.type == UNBOUNDED and field.lower is None and field.upper is None:
        return Variable(name, _LEAST, _GREATEST, is_unbounded=True, initial=initial)
    low = min(least if each.lower is None or each.lower < _LEAST else each.lower for each in fields)
    high = max(greatest if each.upper is None or each.upper > _GREATEST else each.upper for each in fields)
    if least < low or greatest > high:
        raise damaged(index.name, f"the variable {name!r} leaves its range [{low}..{high}]")
    return Variable(name, low, high, initial=initial)


def _values(data: Array, starts: Array, field: Field) -> Ints | None:
    """A field of the valuations that start at these bytes, or None if a `Model` cannot hold it."""
    kind, bits = field.type
    if kind not in ("bool", "int", "uint") or bits > 64:
        return None
    if field.is_optional and not _bits(data, starts, field.position - 1, 1).all():
        return None
    raw = _bits(data, starts, field.position, bits)
    if kind == "bool":
        return ints(raw != 0)
    if kind == "int":
        raw = (raw << np.uint64(64 - bits)).view(np.int64) >> (64 - bits)
    least = raw.min()
    if int(least) + field.offset < _LEAST or int(raw.max()) + field.offset > _GREATEST:
        return None
    return ints((raw - least).astype(np.int64) + (int(least) + field.offset))


def _bits(data: Array, starts: Array, position: int, count: int) -> Array:
    """Up to 64 bits of each valuation, the least significant first."""
    raw = np.zeros(len(starts), np.uint64)
    for byte in range(position // 8, (position + count + 7) // 8):
        part, shift = data[starts + byte].astype(np.uint64), 8 * byte - position
        raw |= part << np.uint64(shift) if shift >= 0 else part >> np.uint64(-shift)
    return raw & np.uint64((1 << count) - 1)
