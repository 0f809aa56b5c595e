"""The cap on a person's rows, as SQL.

Every window here is partitioned by person, so which of a person's rows stay depends on those rows
alone. Adding a person therefore adds at most the cap in rows, and moves nobody else's. A row that
names no person is dropped, since nothing could cap it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gammatwo._sql import Dialect


class PeriodColumn(NamedTuple):
    """The column `name` holds a row's period, or `undated` if it has none."""

    name: str
    sealed: int
    undated: int


class Cap(NamedTuple):
    """A soft cap drops no row, so each measurement must bound a person for itself."""

    most_rows: int
    is_per_period: bool
    is_soft: bool = False


def kept_rows_sql(
    rows: str,
    cells: list[str],
    numbers: list[str],
    cap: Cap | None,
    period: PeriodColumn | None,
    added: Sequence[str] = (),
) -> str:
    """Keeps the rows that count, and merges equal ones into one with their count n.

    `rows` has the cells, the numbers and a weight. With a cap it has a person too, and the weight
    is 1. Undated rows stay only so that the owner can be told of them: no measurement reads them.
    Amendments `added` some of the cells and numbers, in that order. Those only tell apart rows that
    were equal without them, so the rows that stay are the same in all the earlier columns.
    """
    if period is not None:
        is_sealed = f"{period.name} < {period.sealed} OR {period.name} = {period.undated}"
        rows = f"SELECT * FROM ({rows}) t WHERE {is_sealed}"
    numbers = numbers if cap is None else [*numbers, "person"]
    if cap is not None and cap.is_soft:
        rows = f"SELECT * FROM ({rows}) a WHERE person IS NOT NULL"
    elif cap is not None:
        first, then = ([x for x in names if x not in added] for names in (cells, numbers))
        rows = _capped(rows, ", ".join(first), ", ".join([*then, *added]), cap, period)
    keys = ", ".join([*cells, *numbers])
    return f"SELECT {keys}, CAST(sum(weight) AS BIGINT) AS n FROM ({rows}) r GROUP BY {keys}"


def _capped(rows: str, cells: str, numbers: str, cap: Cap, period: PeriodColumn | None) -> str:
    """Ranks a person's rows by a hash of their content, so the same ones stay in every engine.

    Rows with the same cells are told apart by their numbers, and never by their order in the
    source. A cap for life keeps the earliest periods, so later rows never alter a sealed one.
    """
    within, order, is_kept = "person", "", f"place <= {cap.most_rows}"
    if period is not None:
        within += f", {period.name}" * cap.is_per_period
        order, is_kept = f"{period.name}, ", f"{is_kept} OR {period.name} = {period.undated}"
    twin = f"row_number() OVER (PARTITION BY person, {cells} ORDER BY {numbers})"
    shuffled = f"md5(concat_ws(',', person, {cells}, twin))"
    place = f"row_number() OVER (PARTITION BY {within} ORDER BY {order}{shuffled})"
    return (
        f"SELECT * FROM (SELECT *, {place} AS place FROM (SELECT *, {twin} AS twin "
        f"FROM ({rows}) a WHERE person IS NOT NULL) b) c WHERE {is_kept}"
    )


def capped_values_sql(
    dialect: Dialect, rows: str, cap: Cap, keys: list[str], value: str, carried: list[str]
) -> str:
    """Counts the values in each group, of which a person gives at most the cap in all.

    A person's values are ranked by a hash. The `carried` aggregates are added up over all the rows.
    """
    pair, names = ", ".join([*keys, "v"]), carried_names(carried)
    items = ", ".join([f"person, {pair}", *map("{} AS {}".format, carried, names)])
    pairs = (
        f"SELECT {items} FROM (SELECT *, {value} AS v FROM ({rows}) r) a GROUP BY person, {pair}"
    )
    marks = [f"CAST({x} AS {dialect.text})" for x in ["person", *keys, "v"]]
    order = f"v IS NULL, md5(concat_ws(',', {', '.join(marks)})), {pair}"
    ranked = f"SELECT *, row_number() OVER (PARTITION BY person ORDER BY {order}) AS place"
    counted = f"count(DISTINCT CASE WHEN place <= {cap.most_rows} THEN v END)"
    outer = ", ".join([*keys, counted, *(f"sum({name})" for name in names)])
    grouped = f" GROUP BY {', '.join(keys)}" * bool(keys)
    return f"SELECT {outer} FROM ({ranked} FROM ({pairs}) b) c{grouped}"


def carried_names(carried: Sequence[str]) -> list[str]:
    return [f"k{place}" for place in range(len(carried))]


def people_by_value_sql(relation: str, value: str, weight: str, person: str | None) -> str:
    """Counts the people with each value, for finding a schema. Each adds 1 to one count at most.

    Of a person's rows, one is drawn at random. With no `person`, a row is `weight` people.
    """
    rows = f"SELECT {value} AS spelled, {weight} AS people FROM {relation}"
    if person is not None:
        rows = (
            "SELECT spelled, 1 AS people FROM (SELECT spelled, row_number() OVER (PARTITION BY "
            f"person ORDER BY luck) AS place FROM (SELECT {value} AS spelled, {person} AS person, "
            f"random() AS luck FROM {relation}) a WHERE person IS NOT NULL) b WHERE place = 1"
        )
    return f"SELECT spelled, sum(people) FROM ({rows}) r WHERE spelled IS NOT NULL GROUP BY spelled"


def people_by_rows_sql(relation: str, person: str) -> str:
    """Counts the people with each number of rows, for finding the cap. Each adds 1 to one count."""
    return (
        f"SELECT n, count(*) FROM (SELECT count(*) AS n FROM (SELECT {person} AS person FROM "
        f"{relation}) a WHERE person IS NOT NULL GROUP BY person) b GROUP BY n"
    )


def people_by_key(people: Mapping[str, int], lists: Mapping[str, Sequence[str]]) -> Counter[str]:
    """Each of the people who have a list of keys adds 1 to one of its keys, drawn at random."""
    rng = np.random.default_rng()
    counts: Counter[str] = Counter()
    for label, count in people.items():
        if keys := lists[label]:
            drawn = rng.multinomial(count, [1 / len(keys)] * len(keys)).tolist()
            counts.update({key: n for key, n in zip(keys, drawn, strict=True) if n})
    return counts
