"""Nested dicts and lists of JSON values and arrays, as bytes. Reading them runs no code.

The bytes are a SHA-256 of the rest, the length of a JSON text as 8 little-endian bytes, that
text, and then the arrays in C order. In the text, an array is {"$array": [dtype, shape, offset]}.
"""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_DTYPES = {"<f8", "<i8", "<u8"}
_DIGEST, _LENGTH = 32, 8


class Damaged(ValueError):
    """The bytes are not what `pack` wrote."""


def pack(content: object) -> bytes:
    arrays: list[bytes] = []
    size = 0

    def reference(array: np.ndarray[Any, Any]) -> object:
        nonlocal size
        dtype = array.dtype.newbyteorder("<").str
        assert dtype in _DTYPES
        arrays.append(array.astype(dtype, copy=False).tobytes())
        size += array.nbytes
        return {"$array": [dtype, array.shape, size - array.nbytes]}

    text = json.dumps(content, default=reference, separators=(",", ":")).encode()
    body = b"".join([len(text).to_bytes(_LENGTH, "little"), text, *arrays])
    return hashlib.sha256(body).digest() + body


def unpack(data: bytes) -> Any:
    body = memoryview(data)[_DIGEST:]
    if hashlib.sha256(body).digest() != data[:_DIGEST]:
        raise Damaged("its checksum does not match")
    start = _LENGTH + int.from_bytes(body[:_LENGTH], "little")
    end = start  # arrays follow one another, so together they are no larger than the data

    def resolved(item: dict[str, Any]) -> object:
        nonlocal end
        if list(item) != ["$array"]:
            return item
        dtype, shape, offset = item["$array"]
        if dtype not in _DTYPES:
            raise Damaged(f"it holds an array of type {dtype!r}")
        if start + offset != end or not all(type(n) is int and n >= 0 for n in shape):
            raise Damaged("an array is out of place")
        array = np.frombuffer(body, dtype, math.prod(shape), end).reshape(shape)
        end += array.nbytes
        return array.copy()

    with expecting_its_format():
        return json.loads(bytes(body[_LENGTH:start]), object_hook=resolved)


@contextmanager
def expecting_its_format(*passed_on: type[Exception]) -> Iterator[None]:
    """A checksum shows that content is whole, and not that this library wrote it."""
    kept: tuple[type[Exception], ...] = (Damaged, *passed_on)
    try:
        yield
    except kept:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        raise Damaged("its content is not in the expected form") from None
