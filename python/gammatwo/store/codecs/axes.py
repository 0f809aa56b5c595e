"""Axes and blocks as plain values, and back. Stores hold the tags, so they may never change."""

from typing import Any

from gammatwo.factorization.forms.block import Block
from gammatwo.queries.axes import (
    Axis,
    Classes,
    Coded,
    Computed,
    CumulativeCounts,
    Distinct,
    Listed,
    Number,
    Weights,
)
from gammatwo.queries.bounds import Bounds
from gammatwo.queries.clipping import Clipped, Clipping, Octaves
from gammatwo.queries.conditions import Atom, Formula, Join
from gammatwo.queries.prefixes import FULL_BITS
from gammatwo.queries.scalars import LARGEST, Scalar, steps_of


def encode_block(block: Block) -> dict[str, Any]:
    return {"block": block.searched, "repeated": encode_axes(block.repeated)}


def decode_block(saved: dict[str, Any]) -> Block:
    return Block(tuple(saved["block"]), decode_axes(saved["repeated"]))


def encode_axes(axes: tuple[Axis, ...]) -> list[Any]:
    return list(map(_encode_axis, axes))


def decode_axes(saved: list[Any]) -> tuple[Any, ...]:
    return tuple(map(_decode_axis, saved))


def _encode_axis(axis: Axis) -> Any:
    match axis:
        case Classes():
            return ["Classes", axis.column, axis.labels]
        case Coded():
            return ["Coded", _encode_scalar(axis.scalar), axis.size]
        case Listed():
            return ["Listed", encode_axes(axis.axes), axis.rows]
        case CumulativeCounts():
            bits = [axis.bits] * (axis.bits != FULL_BITS)
            return ["Ladder", _encode_axis(axis.column), axis.ends, axis.order, *bits]
        case Octaves():
            return ["Octaves", _encode_clipping(axis.clipping)]
        case Clipped():
            return [
                "Clipped",
                _encode_clipping(axis.clipping),
                axis.sizes,
                axis.places,
                axis.version,
            ]
        case Number(weights=Computed() as x):
            condition, scalar = _encode_formula(axis.condition), _encode_scalar(x.scalar)
            return ["Computed", condition, scalar, x.low, x.high, x.is_whole]
        case Number(weights=Weights() | None as w):
            weights = w and [w.column, w.size, w.first, w.step, w.listed]
            return ["Number", _encode_formula(axis.condition), weights]
        case Distinct():
            groups = encode_axes(axis.groups.axes), axis.groups.rows
            scalars = (x and _encode_scalar(x) for x in (axis.test, axis.counted))
            return ["Distinct", *groups, *scalars, axis.most_rows, axis.is_spread]
        case int():
            return axis
    raise TypeError(f"No stored format has an axis such as {axis!r}.")


def _decode_axis(saved: Any) -> Any:
    match saved:
        case int():
            return saved
        case ["Classes", column, labels]:
            return Classes(column, labels)
        case ["Coded", scalar, size]:
            return Coded(_decode_scalar(scalar), size)
        case ["Listed", axes, rows]:
            return Listed(decode_axes(axes), rows)
        case ["Ladder", column, ends, order, *bits]:
            return CumulativeCounts(_decode_axis(column), ends, order, *bits)
        case ["Octaves", clipping]:
            return Octaves(_decode_clipping(clipping))
        case ["Clipped", clipping, sizes, places, version]:
            return Clipped(_decode_clipping(clipping), tuple(sizes), places, version)
        case ["Computed", condition, scalar, low, high, is_whole]:
            computed = Computed(_decode_scalar(scalar), low, high, is_whole)
            return Number(_decode_formula(condition), computed)
        case ["Number", condition, None]:
            return Number(_decode_formula(condition), None)
        case ["Number", condition, [column, size, first, step, listed]]:
            return Number(
                _decode_formula(condition), Weights(column, size, first, step, (*listed,))
            )
        case ["Distinct", keys, places, test, counted, *cap]:
            scalars = _decode_scalar(test), counted and _decode_scalar(counted)
            return Distinct(decode_axes(keys), places, *scalars, *cap)
    raise ValueError("The axis is of no known kind.")


def _encode_clipping(x: Clipping) -> list[Any]:
    amount, test = _encode_scalar(x.amount), _encode_scalar(x.test)
    return [amount, x.largest, test, encode_axes(x.keys), x.total, x.guide, x.most_rows]


def _decode_clipping(saved: list[Any]) -> Clipping:
    amount, largest, test, keys, *rest = saved
    return Clipping(_decode_scalar(amount), largest, _decode_scalar(test), decode_axes(keys), *rest)


def _encode_scalar(scalar: Scalar) -> list[Any]:
    places = {step: place for place, step in enumerate(steps_of([scalar]))}
    return [
        [
            step.operation,
            [places[part] for part in step.parts],
            _encode_formula(step.given) if step.operation == "passes" else step.given,
        ]
        for step in places
    ]


def _decode_scalar(saved: list[Any]) -> Scalar:
    """The bounds are not kept, since a store only has to tell one scalar from another."""
    steps: list[Scalar] = []
    for operation, places, given in saved:
        if operation == "passes":
            given = _decode_formula(given)
        elif isinstance(given, list):
            given = tuple(given)
        parts = tuple(steps[place] for place in places)
        steps.append(Scalar(operation, parts, given, Bounds(-LARGEST, LARGEST)))
    return steps[-1]


def _encode_formula(formula: Formula) -> Any:
    if isinstance(formula, Join):
        return [formula.is_and, list(map(_encode_formula, formula.parts))]
    return [formula.axis, formula.runs] if isinstance(formula, Atom) else formula


def _decode_formula(saved: Any) -> Formula:
    if isinstance(saved, bool):
        return saved
    if isinstance(saved[0], bool):
        return Join(saved[0], tuple(map(_decode_formula, saved[1])))
    return Atom(int(saved[0]), tuple(map(int, saved[1])))
