"""GNU Radio's serialised PMTs to and from Python values.

GNU Radio's own conversions are slow for arrays, and its reader trusts the lengths that it is given.
A dict is a dictionary, a `Pair` a pair, a tuple a tuple, a list a vector, and an array a uniform vector.

A single-precision complex item has its real part first, as on gr-risce's wire and from GNU Radio 3.10.5 on. Earlier
releases put the imaginary part first. In double precision, all releases put the real part first.
"""

import math
import struct
from enum import Enum, auto
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError

# The byte that starts each kind of value.
_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL = range(7)
_PAIR, _VECTOR, _DICT, _ARRAY, _UINT64, _TUPLE, _INT64 = range(7, 14)
_NUMBERS = {
    _INT32: struct.Struct(">i"),
    _DOUBLE: struct.Struct(">d"),
    _UINT64: struct.Struct(">Q"),
    _INT64: struct.Struct(">q"),
}
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_ARRAY_TYPES = [
    np.dtype(f">{code}") for code in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
]
_ARRAY_START = struct.Struct(">BBIBB")
_ARRAY_SIZE = struct.Struct(">BIB")
_LENGTH = struct.Struct(">H")
_COUNT = struct.Struct(">I")
_TWO_DOUBLES = struct.Struct(">dd")
# Deeper than any real value, and well within Python's recursion limit.
_MAX_DEPTH = 64


class Pair(NamedTuple):
    """A PMT pair, such as a PDU's dictionary and vector."""

    first: Any
    second: Any


class Unsigned(int):
    """An integer that is a uint64 on the wire, as the seconds of a time are."""


class ComplexForm(Enum):
    """How the items of a complex array are written. Each form holds values rounded to single precision."""

    REAL_FIRST = auto()
    IMAGINARY_FIRST = auto()
    DOUBLE = auto()


def encode(value: Any, form: ComplexForm = ComplexForm.REAL_FIRST) -> bytes:
    """Arrays lose their shape, and complex ones become single precision."""
    if isinstance(value, np.ndarray):
        return _encode_array(_in_form(value, form) if value.dtype.kind == "c" else value)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None:
        return bytes([_NIL])
    if isinstance(value, bool):
        return bytes([_TRUE if value else _FALSE])
    if isinstance(value, float):
        return _encode_number(_DOUBLE, value)
    if isinstance(value, int):
        return _encode_number(_UINT64 if isinstance(value, Unsigned) else _INT64, value)
    if isinstance(value, complex):
        return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
    if isinstance(value, str):
        return struct.pack(">BH", _SYMBOL, len(value.encode())) + value.encode()
    if isinstance(value, dict):
        entries = [_entry_start(key) + encode(item, form) for key, item in value.items()]
        return b"".join(entries) + bytes([_NIL])
    if isinstance(value, Pair):
        return bytes([_PAIR]) + encode(value.first, form) + encode(value.second, form)
    if isinstance(value, tuple | list):
        kind = _TUPLE if isinstance(value, tuple) else _VECTOR
        return struct.pack(">BI", kind, len(value)) + b"".join(encode(item, form) for item in value)
    return _encode_array(np.frombuffer(value, np.uint8))


def _in_form(array: Array, form: ComplexForm) -> Array:
    single = array.astype(np.complex64, copy=False)
    if form is ComplexForm.IMAGINARY_FIRST:
        return _parts_swapped(single)
    if form is ComplexForm.DOUBLE:
        return single.astype(np.complex128)
    return single


def _parts_swapped(array: Array) -> Array:
    swapped = np.empty_like(array)
    swapped.real = array.imag
    swapped.imag = array.real
    return swapped


def _encode_array(array: Array) -> bytes:
    item, code = _wire_type(array.dtype)
    return _ARRAY_START.pack(_ARRAY, code, array.size, 1, 0) + array.astype(item).tobytes()


@cache
def _wire_type(dtype: np.dtype) -> tuple[np.dtype, int]:
    item = dtype.newbyteorder(">")
    return item, _ARRAY_TYPES.index(item)


@lru_cache(maxsize=1024, typed=True)
def _entry_start(key: Any) -> bytes:
    """The same few keys are in every frame's messages."""
    return bytes([_DICT, _PAIR]) + encode(key)


def _encode_number(kind: int, value: float) -> bytes:
    return bytes([kind]) + _NUMBERS[kind].pack(value)


def decode(
    data: bytes | memoryview,
    position: int = 0,
    max_values: float = math.inf,
    form: ComplexForm = ComplexForm.REAL_FIRST,
) -> tuple[Any, int]:
    """Return the value at `position`, and the position after it. Give `max_values` for bytes from the network."""
    reader = _Reader(data, position, max_values, form)
    try:
        return reader.value(0), reader.position
    except (struct.error, ValueError, IndexError, TypeError):
        raise RisceError("a serialised PMT is truncated or malformed; check what sends it") from None


class _Reader:
    """Walks through serialised bytes, within limits on the depth and the number of values."""

    def __init__(self, data: bytes | memoryview, position: int, max_values: float, form: ComplexForm) -> None:
        self._data = data
        self.position = position
        self._values_left = max_values
        self._form = form

    def _unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        values = layout.unpack_from(self._data, self.position)
        self.position += layout.size
        return values

    def value(self, depth: int) -> Any:
        kind = self._data[self.position]
        self.position += 1
        self._values_left -= 1
        if depth > _MAX_DEPTH or self._values_left < 0:
            raise ValueError
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            (number,) = self._unpack(_NUMBERS[kind])
            return Unsigned(number) if kind == _UINT64 else number
        if kind == _SYMBOL:
            (length,) = self._unpack(_LENGTH)
            (text,) = struct.unpack_from(f"{length}s", self._data, self.position)
            self.position += length
            return text.decode(errors="replace")
        if kind == _DICT:
            return self._dictionary(depth)
        if kind == _PAIR:
            return Pair(self.value(depth + 1), self.value(depth + 1))
        if kind == _ARRAY:
            return self._array()
        if kind in (_TUPLE, _VECTOR):
            (count,) = self._unpack(_COUNT)
            items = [self.value(depth + 1) for _ in range(count)]
            return tuple(items) if kind == _TUPLE else items
        if kind == _COMPLEX:
            return complex(*self._unpack(_TWO_DOUBLES))
        raise ValueError

    def _array(self) -> Array:
        code, count, padding = self._unpack(_ARRAY_SIZE)
        array = np.frombuffer(self._data, _ARRAY_TYPES[code], count, self.position + padding)
        self.position += padding + array.nbytes
        array = array.astype(array.dtype.newbyteorder("="))
        if self._form is ComplexForm.IMAGINARY_FIRST and array.dtype == np.complex64:
            return _parts_swapped(array)
        return array

    def _dictionary(self, depth: int) -> dict[Any, Any]:
        entries = {}
        while True:
            key, item = self.value(depth + 1)
            entries[key] = item
            following = self._data[self.position]
            self.position += 1
            if following == _NIL:
                return entries
            if following not in (_DICT, _PAIR):
                raise ValueError
