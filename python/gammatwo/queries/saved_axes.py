"""Axes as plain values, and back."""

from typing import Any

from gammatwo.queries.axes import (
    Axis,
    Classes,
    Coded,
    Computed,
    Distinct,
    Ladder,
    Listed,
    Number,
    Weights,
)
from gammatwo.queries.conditions import restored_formula
from gammatwo.queries.scalars import Scalar


def saved_axis(axis: Axis) -> Any:
    if isinstance(axis, int):
        return axis
    first, *rest = (part.saved() if isinstance(part, Scalar) else part for part in axis.parts)
    if isinstance(axis, Listed | Distinct):
        first = list(map(saved_axis, first))
    elif isinstance(axis, Ladder):
        first = saved_axis(axis.column)
    elif isinstance(axis, Number) and isinstance(axis.weights, Computed):
        return ["Computed", first, axis.weights.scalar.saved(), *axis.weights[1:]]
    return [type(axis).__name__, first, *rest]


def restored_axis(saved: Any) -> Any:
    if isinstance(saved, int):
        return saved
    kind, first, second, *rest = saved
    if kind == "Listed":
        return Listed(tuple(map(restored_axis, first)), second)
    if kind == "Distinct":
        test, counted = (scalar and Scalar.restored(scalar) for scalar in rest[:2])
        return Distinct(tuple(map(restored_axis, first)), second, test, counted, *rest[2:])
    if kind == "Number":
        weights = second and Weights(*second)._replace(listed=tuple(second[-1]))
        return Number(restored_formula(first), weights)
    if kind == "Computed":
        return Number(restored_formula(first), Computed(Scalar.restored(second), *rest))
    if kind == "Coded":
        return Coded(Scalar.restored(first), second)
    if kind == "Ladder":
        return Ladder(restored_axis(first), second, *rest)
    return Classes(first, second)
