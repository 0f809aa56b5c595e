"""Queries as callers write them, checked and turned into batches."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gammatwo import _checks
from gammatwo._types import Ints, Shape
from gammatwo.queries.batches import Batch, BoxBatch, DenseBatch, SparseBatch

_INTEGERS = int, np.int64


class _Region:
    __slots__ = ("hi", "lo")

    def __init__(self, lo: ArrayLike, hi: ArrayLike) -> None:
        self.lo = lo
        self.hi = hi

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.lo!r}, {self.hi!r})"


class Range(_Region):
    """The sum of cells lo, ..., hi − 1 of a 1-D histogram. With arrays, one range per entry."""

    __slots__ = ()


class Box(_Region):
    """The sum of the cells with lo[a] ≤ index < hi[a] on each axis a. With 2-D arrays, many."""

    __slots__ = ()


def one_query(query: object, shape: Shape, noun: str = "query") -> Batch:
    """Returns a batch of exactly one query. Messages call it a `noun`."""
    batch, single = parse(query, shape, True, noun)
    if not single:
        raise ValueError(
            f"Expected one {noun}, but got a batch of {len(batch)}. "
            "Send them one at a time, or use the method for many."
        )
    return batch


def many_queries(queries: object, shape: Shape, noun: str = "query") -> Batch:
    batch, single = parse(queries, shape, False, noun)
    if single and not isinstance(queries, _Region):
        raise ValueError(f"Expected a batch, but got one {noun}. Put it in a list.")
    return batch


def parse(
    queries: object, shape: Shape, prefer_single: bool = True, noun: str = "query"
) -> tuple[Batch, bool]:
    """Returns the batch, and whether it was written as a single query."""
    if isinstance(queries, Batch):
        return queries, len(queries) == 1 and prefer_single
    if isinstance(queries, _Region):
        return _regions(queries, shape)
    if _checks.is_sparse(queries):
        batch = _sparse(queries, shape)
        return batch, len(batch) == 1 and prefer_single
    if isinstance(queries, list | tuple) and _needs_item_by_item(queries):
        return _listed(queries, shape), False
    return _dense(queries, shape, prefer_single, noun)


def _needs_item_by_item(queries: list[Any] | tuple[Any, ...]) -> bool:
    if not queries:
        return True
    if isinstance(queries[0], int | float | np.generic):
        return False
    return (
        any(isinstance(q, _Region) or _checks.is_sparse(q) for q in queries)
        or len({q.ndim for q in queries if isinstance(q, np.ndarray)}) > 1
    )


def _listed(queries: list[Any] | tuple[Any, ...], shape: Shape) -> Batch:
    parts = [one_query(query, shape) for query in queries]
    boxes = [part for part in parts if isinstance(part, BoxBatch)]
    if len(boxes) < len(parts):
        return SparseBatch.stacked(parts, shape)
    none = np.empty((0, len(shape)), dtype=np.int64)
    lo, hi = [none] + [box.lo for box in boxes], [none] + [box.hi for box in boxes]
    return BoxBatch(np.concatenate(lo), np.concatenate(hi), shape)


def _dense(queries: object, shape: Shape, prefer_single: bool, noun: str) -> tuple[Batch, bool]:
    array, cells = _checks.numeric_array(f"The {noun}", queries), math.prod(shape)
    as_batch = array.shape[1:] in (shape, (cells,))
    single = array.shape in (shape, (cells,)) and (prefer_single or not as_batch)
    if not single and not as_batch:
        wanted = f"length {cells}" + (f" or shape {shape}" if len(shape) > 1 else "")
        raise ValueError(f"A {noun} must have {wanted}, but got an array of shape {array.shape}.")
    rows = array.reshape(-1, cells)
    return DenseBatch(rows, _checks.row_scales(f"The {noun}", rows), shape), single


def _sparse(queries: Any, shape: Shape) -> SparseBatch:
    from scipy.sparse import csr_array

    cells = math.prod(shape)
    if queries.ndim > 2 or queries.shape[-1] != cells:
        raise ValueError(f"A sparse query must have length {cells}, but got shape {queries.shape}.")
    if queries.dtype.kind not in "biuf":
        raise TypeError(f"A sparse query must hold real numbers, not {queries.dtype}.")
    rows = csr_array(
        queries.reshape(1, -1) if queries.ndim == 1 else queries, dtype=float, copy=True
    )
    rows.sum_duplicates()
    scales = np.zeros(rows.shape[0])
    owners = np.repeat(np.arange(len(scales)), np.diff(rows.indptr))
    with np.errstate(invalid="ignore"):
        np.maximum.at(scales, owners, np.abs(rows.data))
    return SparseBatch(rows, _checks.usable_scales("The query", scales), shape)


def _regions(region: _Region, shape: Shape) -> tuple[Batch, bool]:
    kind, first, last = type(region).__name__, region.lo, region.hi
    is_plain = type(first) in _INTEGERS and type(last) in _INTEGERS and len(shape) == 1
    if is_plain and 0 <= first <= last <= shape[0]:  # type: ignore[operator]
        return BoxBatch(np.array([[first]]), np.array([[last]]), shape), True
    lo, hi = _ends(kind, region.lo), _ends(kind, region.hi)
    try:
        lo, hi = np.broadcast_arrays(lo, hi)
    except ValueError:
        raise ValueError(
            f"A {kind}'s lo and hi must have the same shape, not {lo.shape} and {hi.shape}."
        ) from None
    if isinstance(region, Range):
        if len(shape) != 1:
            raise ValueError(f"A Range needs a 1-D histogram, but this has shape {shape}. Use Box.")
        lo, hi = lo[..., None], hi[..., None]
    elif lo.ndim == 0 and len(shape) == 1:
        lo, hi = lo[None], hi[None]
    if lo.ndim not in (1, 2) or lo.shape[-1] != len(shape):
        raise ValueError(
            f"A {kind} on shape {shape} needs {len(shape)} number(s) in each of lo and hi, or a "
            f"list of those, but got shape {np.shape(region.lo)}."
        )
    single = lo.ndim == 1
    lo, hi = np.ascontiguousarray(np.atleast_2d(lo)), np.ascontiguousarray(np.atleast_2d(hi))
    if lo.min(initial=0) < 0 or (hi.max(axis=0, initial=0) > shape).any() or (lo > hi).any():
        index, axis = np.argwhere((lo < 0) | (lo > hi) | (hi > shape))[0]
        raise ValueError(
            f"A {kind} needs 0 <= lo <= hi <= {shape[axis]}, but "
            f"{'it' if single else f'number {index}'} has lo={lo[index, axis]}, "
            f"hi={hi[index, axis]}{f' on axis {axis}' if len(shape) > 1 else ''}."
        )
    return BoxBatch(lo, hi, shape), single


def _ends(kind: str, ends: ArrayLike) -> Ints:
    array = _checks.numeric_array(f"An end of a {kind}", ends)
    if array.dtype.kind == "f" and not ((array == np.floor(array)) & (abs(array) < 2**62)).all():
        raise ValueError(f"The ends of a {kind} must be finite whole numbers: they index cells.")
    return array.astype(np.int64, copy=False)
