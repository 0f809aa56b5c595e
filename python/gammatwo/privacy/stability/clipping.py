"""Clipping, as SQL: a person's whole numbers have a norm of at most `most_rows` divisors.

A row's amount first becomes a whole number, from that row alone. Totals and squares of those are
added exactly, so no order of the rows can let one person change another's weight. What follows is a
few correctly rounded operations on one person's totals. They err by under 2⁻⁴⁰ of a norm that is at
most 2²⁴, and the divisor has 1 to spare for that. Every step is clamped first, so none can fail.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gammatwo._sql import Dialect, choice
from gammatwo.privacy.stability.caps import Cap, carried_names
from gammatwo.queries.clipping import OCTAVES, Clipped, Clipping, worth_of

_STEPS_IN_A_ROW = 2.0**26  # A row of the guide's largest amount becomes this whole number.
_LARGEST_TOTAL = 2.0**52  # The squares of 2²² such totals still add up within 38 digits.
_MOST_ROWS_IN_ONE = 2.0**37


class Rows(NamedTuple):
    """The relation has the columns that are named here, n, and any person.

    The `carried` aggregates are added up over all of its rows, and end each row of a result.
    """

    dialect: Dialect
    relation: str
    cap: Cap
    has_people: bool
    amount: str
    test: str
    keys: Sequence[str]
    carried: Sequence[str]


def clipped_norm(clipping: Clipping) -> int:
    return clipping.most_rows * worth_of(clipping.most_rows)


def require_planned_for(clipping: Clipping, cap: Cap, has_people: bool) -> None:
    if clipping.most_rows != cap.most_rows or (clipping.keys and not has_people):
        raise ValueError("A clipped sum was planned for another unit than the table's.")


def require_suited(axis: Clipped, splits_people: bool) -> int:
    """Gives the axis's bound. A block `splits_people` if it tells a group's rows apart."""
    if axis.octave is None or not OCTAVES[0] <= axis.octave <= OCTAVES[-1]:
        raise ValueError("A clipped sum needs a bound.")
    if splits_people and axis.clipping.total != "gross":
        raise ValueError("Only a gross total bounds a person's rows in further groups.")
    return axis.octave


def people_by_octave_sql(rows: Rows, clipping: Clipping) -> str:
    """Gives an octave, what people add to it and what they add to the next.

    A person's two parts are whole numbers that add up to the clipped norm, or to less.
    """
    number, whole = rows.dialect.number, clipped_norm(clipping)
    least = number(_norm_at(clipping, int(OCTAVES[0])))
    carried = carried_names(rows.carried)
    people = _totals(rows, clipping, ())
    if rows.keys:
        items = [f"{_root_of_squares(rows.dialect, '')} AS norm", "1 AS n", *_summed(carried)]
        people = f"SELECT {', '.join(items)} FROM ({people}) c GROUP BY person"
    else:
        people = f"SELECT *, CAST(a AS {rows.dialect.double}) AS norm FROM ({people}) c"
    below = choice(f"norm >= {least}", f"floor(ln(GREATEST(norm / {least}, 1)) / ln(2))", -1)
    placed = f"SELECT *, LEAST({below}, {len(OCTAVES) - 2}) AS place FROM ({people}) p"
    part = choice("place < 0", f"norm / {least}", f"norm / {least} / power(2, place) - 1")
    upper = f"CAST(floor(LEAST(GREATEST({part}, 0), 1) * {whole}) AS BIGINT)"
    items = ["CAST(place AS BIGINT)", f"sum(n * ({whole} - upper_part))", "sum(n * upper_part)"]
    return (
        f"SELECT {', '.join([*items, *_summed(carried)])} FROM (SELECT *, {upper} AS upper_part "
        f"FROM ({placed}{rows.dialect.fence}) o{rows.dialect.fence}) u GROUP BY place"
    )


def clipped_sums_sql(rows: Rows, axis: Clipped, others: Sequence[str]) -> str:
    """Gives the keys, the `others` that the rows are also grouped by, and the sum there.

    A person's weight does not depend on the others. Their whole numbers are rounded towards zero.
    """
    clipping, dialect = axis.clipping, rows.dialect
    octave = require_suited(axis, bool(others) and rows.has_people)
    cells, groups = _totals(rows, clipping, others), [*rows.keys, *others]
    carried = carried_names(rows.carried)
    norm, each = f"CAST(a AS {dialect.double})", " OVER (PARTITION BY person)"
    if rows.keys and others:  # Each group's total is kept on one of its cells.
        within = f"PARTITION BY person, {', '.join(rows.keys)}"
        is_first = f"row_number() OVER ({within} ORDER BY {', '.join(others)}) = 1"
        kept = ", ".join(["person", *groups, "v", "n", *carried])
        total = choice(is_first, f"sum(a) OVER ({within})", 0)
        cells = f"SELECT {kept}, {total} AS a FROM ({cells}) g"
    if rows.keys:
        norm = _root_of_squares(dialect, each)
    elif others and rows.has_people:
        norm = f"CAST(sum(a){each} AS {dialect.double})"
    bound, whole = dialect.number(_norm_at(clipping, octave)), clipped_norm(clipping)
    weight = f"({dialect.number(whole)} / GREATEST({norm}, {bound}))"
    scaled = f"SELECT *, CAST(v AS {dialect.double}) * {weight} AS x FROM ({cells}) c"
    rounded = f"CAST({choice('x < 0', 'ceil(x)', 'floor(x)')} AS BIGINT)"
    items = [*groups, f"sum(n * {rounded})", *_summed(carried)]
    grouped = f" GROUP BY {', '.join(groups)}" * bool(groups)
    return f"SELECT {', '.join(items)} FROM ({scaled}{dialect.fence}) w{grouped}"


def _totals(rows: Rows, clipping: Clipping, others: Sequence[str]) -> str:
    """Gives each cell of each person: its total v, its share a of the norm, and n such people."""
    require_planned_for(clipping, rows.cap, rows.has_people)
    dialect = rows.dialect
    amount = choice(f"{rows.test} <> 0", _in_steps(dialect, rows.amount, clipping.largest), 0)
    if rows.has_people:
        amount = _clamped(dialect, f"{amount} * n", _LARGEST_TOTAL)
    whole = dialect.summable.format(f"CAST(floor({amount} + 0.5) AS BIGINT)")
    relation = f"(SELECT *, {whole} AS f FROM ({rows.relation}) r{dialect.fence}) e"
    relation += " WHERE f <> 0" * (not rows.carried)
    groups = [*rows.keys, *others]
    carried = list(map("{} AS {}".format, rows.carried, carried_names(rows.carried)))
    if rows.has_people:
        one = f"LEAST(sum(abs(f)), {int(_STEPS_IN_A_ROW)})"
        v, a = {
            "gross": ("sum(f)", "sum(abs(f))"),
            "net": ("sum(f)", "abs(sum(f))"),
            "people": (one, one),
        }[clipping.total]
        items, by = [f"{v} AS v", f"{a} AS a", "1 AS n"], ["person", *groups]
    elif carried:
        items, by = ["f AS v", "abs(f) AS a", "sum(n) AS n"], [*groups, "f"]
    else:
        return f"SELECT {', '.join([*groups, 'f AS v', 'abs(f) AS a', 'n'])} FROM {relation}"
    return f"SELECT {', '.join([*by, *items, *carried])} FROM {relation} GROUP BY {', '.join(by)}"


def _in_steps(dialect: Dialect, amount: str, largest: float) -> str:
    """The clamp comes before the scaling, and what is too small to count is not scaled."""
    if not 1e-200 < largest < 1e200:
        raise ValueError("A clipped sum needs a guide between 1e-200 and 1e200.")
    number, step = dialect.number, largest / _STEPS_IN_A_ROW
    scaled = f"{_clamped(dialect, amount, step * _LARGEST_TOTAL)} / {number(step)}"
    return choice(f"abs({amount}) > {number(step / _MOST_ROWS_IN_ONE)}", scaled, 0)


def _clamped(dialect: Dialect, value: str, most: float) -> str:
    return f"LEAST(GREATEST({value}, {dialect.number(-most)}), {dialect.number(most)})"


def _root_of_squares(dialect: Dialect, window: str) -> str:
    """Totals too large to square are added instead, which gives at least their norm."""
    largest = int(_LARGEST_TOTAL)
    kept = f"CAST(LEAST(a, {largest}) AS {dialect.double})"
    squares = f"sum(CAST({kept} * {kept} AS DECIMAL(38, 0))){window}"
    total = f"CAST(sum(a){window} AS {dialect.double})"
    return choice(f"{total} >= {largest // 2}", total, f"sqrt(CAST({squares} AS {dialect.double}))")


def _norm_at(clipping: Clipping, octave: int) -> float:
    return float(_STEPS_IN_A_ROW * clipping.guide * 2.0**octave)


def _summed(columns: Sequence[str]) -> list[str]:
    return [f"sum({column}) AS {column}" for column in columns]
