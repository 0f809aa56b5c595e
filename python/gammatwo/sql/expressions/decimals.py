"""DECIMAL values are worked out on the data as DuckDB does, in whole units of their last place.

The scalar of a DECIMAL is the double nearest to it. Up to 15 digits, those doubles compare as the
decimals do.
"""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from sqlglot import exp

from gammatwo.queries.scalars import Scalar, applied
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.syntax import Trunc, bare, branches_of, choices_of, filled, is_constant
from gammatwo.sql.expressions import exact, lookup_tables
from gammatwo.sql.expressions.exact import MOST_WHOLE, Whole
from gammatwo.sql.expressions.lookup_tables import LookupTable
from gammatwo.sql.expressions.parts import Parts

ROUNDINGS = exp.Round, Trunc, exp.Floor, exp.Ceil
_SUMS_AND_PRODUCTS = exp.Add, exp.Sub, exp.Mul
_MOST_SHORT = 1e15
_INTEGER_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64, "HUGEINT": 128}


def places_of(type_name: str) -> int:
    return int(type_name[:-1].rpartition(",")[2]) if sandbox.is_decimal(type_name) else 0


def has_units(type_name: str) -> bool:
    return sandbox.is_decimal(type_name) or sandbox.is_integer(type_name)


def needs_units(node: Any, parts: Parts, is_summed: bool) -> bool:
    """Tells whether doubles could differ from DuckDB's value. A sum allows for their last bit."""
    if (choices := choices_of(node)) and sandbox.is_decimal(kind := parts.type_of(node)):
        # A type has at most 38 digits, so DuckDB may drop places to fit every choice.
        return any(places_of(parts.type_of(x)) > places_of(kind) for x in choices)
    if not isinstance(node, (*_SUMS_AND_PRODUCTS, *ROUNDINGS, exp.Mod, exp.Cast)):
        return False
    if not has_units(kind := parts.type_of(node)):
        return False
    if not has_units(source := parts.type_of(node.this)):
        return False
    if isinstance(node, exp.Cast):
        return places_of(kind) < places_of(source)
    if isinstance(node, ROUNDINGS):
        has_digits = bool(node.args.get("decimals"))
        return sandbox.is_decimal(kind) and (has_digits or not is_short(node.this, parts))
    if not isinstance(node, exp.Mod) and (is_summed or not sandbox.is_decimal(kind)):
        return False
    a, b = parts.scalar(node.this), parts.scalar(node.expression)
    if isinstance(node, exp.Mul):
        size = a.bounds.largest * b.bounds.largest
        spacing = exact.spacing(a) * exact.spacing(b)
    else:
        size = a.bounds.largest + b.bounds.largest
        spacing = min(exact.spacing(a), exact.spacing(b))
    return not size <= MOST_WHOLE * spacing


def is_short(node: Any, parts: Parts, places: int = 0) -> bool:
    """Tells whether the node's scalar gives each of its digits, and so many places."""
    places = max(places, places_of(parts.type_of(node)))
    return parts.scalar(node).bounds.largest * 10.0**places < _MOST_SHORT


def scalar_of(node: Any, parts: Parts) -> Scalar:
    whole, places = _worked_out(node, parts), places_of(parts.type_of(node))
    return whole.nearest / 10.0**places if places else whole.nearest


def lookup_table_of(node: Any, parts: Parts) -> LookupTable:
    kind = parts.type_of(node)
    units = _units(node, places := places_of(kind), parts).nearest
    return lookup_tables.of_whole_numbers(units, kind, lambda x: Decimal(x).scaleb(-places))


def differences(nodes: list[Any], parts: Parts) -> list[Scalar] | None:
    """Gives scalars that compare with the first as the values do, if their own could not."""
    varying = [(x, parts.type_of(x)) for x in nodes if not is_constant(x)]
    if not any(sandbox.is_decimal(kind) and not is_short(x, parts) for x, kind in varying):
        return None
    if any(bare(x).is_string or not has_units(parts.type_of(x)) for x in nodes):
        return None
    places = max(places_of(parts.type_of(x)) for x in nodes)
    first, *others = (_units(x, places, parts) for x in nodes)
    return [first.head * 0, *(applied("coalesce", x.minus(first).nearest, x.head) for x in others)]


def _units(node: Any, places: int, parts: Parts) -> Whole:
    """Gives the units that a cast to so many places would."""
    own = places_of(kind := parts.type_of(node := bare(node)))
    if (table := parts.on_columns(node)) is not None:
        whole = _of_table(table, own)
    elif needs_units(node, parts, False) or not is_short(node, parts):
        whole = _worked_out(node, parts)
    elif sandbox.is_integer(kind):
        whole = Whole.of(parts.scalar(node))
    else:
        whole = Whole.of(exact.by_magnitude(parts.scalar(node) * 10.0**own, 0.5))
    if places < own:
        return _without_places(whole, own - places, True)
    return whole.times(Whole.constant(10 ** (places - own)))


def _worked_out(node: Any, parts: Parts) -> Whole:
    places = places_of(parts.type_of(node))
    if isinstance(node, exp.Cast):
        return _cast(node, parts)
    if isinstance(node, ROUNDINGS):
        return _rounded(node, parts)
    if isinstance(node, exp.Mul):
        a, b = (_units(x, places_of(parts.type_of(x)), parts) for x in node.iter_expressions())
        return a.times(b)
    if isinstance(node, exp.Case | exp.If):
        branches, default = branches_of(node)
        whole = _units(default, places, parts)
        for test, result in reversed(branches):
            whole = _units(result, places, parts).where(parts.holds(test), whole)
        return whole
    if isinstance(node, exp.Nullif):
        case = filled("CASE WHEN v0 = v1 THEN NULL ELSE v0 END", *node.iter_expressions())
        return _units(case, places, parts)
    if type(node) in _OF_ONE:
        return _OF_ONE[type(node)](_units(node.this, places, parts))
    if type(node) in _OF_TWO:
        operands = (x for x in (node.this, node.args.get("expression"), *node.expressions) if x)
        return reduce(_OF_TWO[type(node)], (_units(x, places, parts) for x in operands))
    return _of_table(parts.lookup_table(node), places) if places else Whole.of(parts.scalar(node))


def _remainder(a: Whole, b: Whole) -> Whole:
    size, divisor = a.magnitude(), b.magnitude()
    rest = size.minus(size.floor_quotient(divisor).times(divisor))
    return rest.within(0, max(min(size.high, divisor.high - 1), 0)).signed(a.sign())


def _quotient(a: Whole, b: Whole) -> Whole:
    return a.magnitude().floor_quotient(b.magnitude()).signed(a.sign() * b.sign())


def _lesser(a: Whole, b: Whole) -> Whole:
    """As in LEAST, a NULL is passed over."""
    is_less = applied("less", a.minus(b).nearest, 0)
    lesser = a.where(applied("coalesce", is_less, applied("is known", a.head)), b)
    highs = [x.high for x in (a, b) if not x.head.bounds.may_be_null]
    return lesser.within(lesser.low, min([lesser.high, *highs]))


_OF_ONE: dict[Any, Callable[[Whole], Whole]] = {
    exp.Neg: Whole.negated,
    exp.Abs: Whole.magnitude,
    exp.Try: lambda x: x,
}
_OF_TWO: dict[Any, Callable[[Whole, Whole], Whole]] = {
    exp.Add: Whole.plus,
    exp.Sub: Whole.minus,
    exp.Mod: _remainder,
    exp.IntDiv: _quotient,
    exp.Least: _lesser,
    exp.Greatest: lambda a, b: _lesser(a.negated(), b.negated()).negated(),
    exp.Coalesce: lambda a, b: a.where(applied("is known", a.head), b),
}


def _of_table(table: LookupTable, places: int) -> Whole:
    items = [x if x is None else int(Fraction(x) * 10**places) for x in table.values.array]
    heads = np.array(items, float)
    tails = np.array([0 if x is None else x - int(float(x)) for x in items], float)
    known = [x for x in items if x is not None] or [0]
    tail = table.scalar(tails) if tails.any() else exact.ZERO
    return Whole(table.scalar(heads), tail, min(known), max(known))


def _cast(node: Any, parts: Parts) -> Whole:
    source, target = parts.type_of(node.this), parts.type_of(node)
    places = places_of(target)
    if has_units(source):
        whole = _units(node.this, places, parts)
    elif places and sandbox.is_number(source):
        x = parts.scalar(node.this) * 10.0**places
        is_whole = applied("less", MOST_WHOLE / 2, applied("abs", x))
        rounded = exact.by_magnitude(x, 0.5)
        whole = Whole.of(exact.bounded(applied("case", is_whole, x, rounded), *rounded.bounds[:2]))
    elif places:
        return _of_table(parts.lookup_table(node), places)
    else:
        return Whole.of(parts.scalar(node))
    low, high = limits_of(target)
    if low <= whole.low and whole.high <= high and not whole.head.is_soft:
        return whole
    is_inside = applied(
        "and",
        applied("less", 0, whole.minus(Whole.constant(low - 1)).nearest),
        applied("less", whole.minus(Whole.constant(high + 1)).nearest, 0),
    )
    return whole._replace(head=applied("case", is_inside, whole.head)).within(low, high)


def limits_of(type_name: str) -> tuple[int, int]:
    """Gives the least and the greatest units that an integer or a DECIMAL holds."""
    if sandbox.is_decimal(type_name):
        most = 10 ** int(type_name[8:].partition(",")[0]) - 1
        return -most, most
    span = 2 ** _INTEGER_BITS[type_name.removeprefix("U")]
    return (0, span - 1) if type_name.startswith("U") else (-span // 2, span // 2 - 1)


def _rounded(node: Any, parts: Parts) -> Whole:
    if not sandbox.is_decimal(source := parts.type_of(node.this)):
        return Whole.of(parts.scalar(node))
    own, digits = places_of(source), node.args.get("decimals")
    whole = _units(node.this, own, parts)
    if isinstance(node, exp.Floor | exp.Ceil):
        whole = whole.negated() if isinstance(node, exp.Ceil) else whole
        lift = Whole.constant(-min(whole.low // 10**own, 0))
        lifted = whole.plus(lift.times(Whole.constant(10**own)))
        floor = lifted.floor_quotient(Whole.constant(10**own)).minus(lift)
        return floor.negated() if isinstance(node, exp.Ceil) else floor
    if digits and not is_constant(digits):
        return _of_table(parts.lookup_table(node), places_of(parts.type_of(node)))
    kept = min(max(int(parts.scalar(digits).given or 0), -39), own) if digits else 0
    whole = _without_places(whole, own - kept, isinstance(node, exp.Round))
    return whole.times(Whole.constant(10 ** (places_of(parts.type_of(node)) - kept)))


def _without_places(whole: Whole, places: int, rounds: bool) -> Whole:
    """It goes towards zero, unless it `rounds`. Then a half goes away from zero."""
    if places == 0:
        return whole
    half = Whole.constant(10**places // 2 * rounds)
    size = whole.magnitude().plus(half).floor_quotient(Whole.constant(10**places))
    low, high = ((abs(x) + half.low) // 10**places * (-1 if x < 0 else 1) for x in whole[2:])
    return size.signed(whole.sign()).within(low, high)
