"""Scalars and formulas as SQL over the kept rows, written here from numbers alone.

A failure would show that some row exists, so no value makes any of it fail, and nothing here reads
a scalar's bounds. PostgreSQL raises on overflow and on underflow, so every step is NULL or within
10³⁰⁰, and whatever could leave that range is guarded by its logarithm. A step reads only columns of
the layer below, never a literal, so no engine can work out an arm of a CASE early. A lookup table
has each place once, so its join never repeats a row.
"""

import itertools
import math
from collections.abc import Sequence

from gammatwo._sql import Dialect, balanced, choice, search
from gammatwo.queries.conditions import Atom, Formula, Join
from gammatwo.queries.scalars import Scalar, steps_of

_PLAIN = "abs({0}) BETWEEN 1e-140 AND 1e140 AND abs({1}) BETWEEN 1e-140 AND 1e140"
_LOG_0, _LOG_1 = "ln(NULLIF(abs({0}), 0))", "ln(NULLIF(abs({1}), 0))"
# Years are counted from March, so that a leap day is last. Skipped leap days are put back first.
_CENTURIES = "floor((4 * floor({0}) + 2877875) / 146097)"
_DAYS = f"(floor({{0}}) + 719468 + {_CENTURIES} - floor({_CENTURIES} / 4))"
_YEARS_IN_DAYS = f"floor((4 * {_DAYS} + 3) / 1461)"
_YEARS_IN_MONTHS = "floor((floor({0}) - 2) / 12)"
_FORMS = {
    "months": f"CASE WHEN abs({{0}}) <= 1e9 THEN 12 * {_YEARS_IN_DAYS} + 2 + "
    f"floor((5 * ({_DAYS} - floor(1461 * {_YEARS_IN_DAYS} / 4)) + 2) / 153) END",
    "first day": f"CASE WHEN abs({{0}}) <= 1e9 THEN floor(1461 * {_YEARS_IN_MONTHS} / 4) - "
    f"floor({_YEARS_IN_MONTHS} / 100) + floor({_YEARS_IN_MONTHS} / 400) - 719468 + "
    f"floor((153 * (floor({{0}}) - 2 - 12 * {_YEARS_IN_MONTHS}) + 2) / 5) END",
    "add": "CASE WHEN abs({0} + {1}) <= 1e300 THEN {0} + {1} END",
    "subtract": "CASE WHEN abs({0} - {1}) <= 1e300 THEN {0} - {1} END",
    "multiply": f"CASE WHEN {_PLAIN} OR {{0}} = 0 OR {{1}} = 0 THEN {{0}} * {{1}} WHEN {_LOG_0} + "
    f"{_LOG_1} < -690 THEN 0 WHEN {_LOG_0} + {_LOG_1} < 690 THEN {{0}} * {{1}} END",
    "divide": f"CASE WHEN {_PLAIN} OR {{0}} = 0 THEN {{0}} / NULLIF({{1}}, 0) WHEN {_LOG_0} - "
    f"{_LOG_1} < -690 THEN 0 WHEN {_LOG_0} - {_LOG_1} < 690 THEN {{0}} / NULLIF({{1}}, 0) END",
    # The third part is the logarithm of the result's size, and the fourth the second's floor.
    "power": "CASE WHEN {0} = 0 THEN CASE WHEN {1} = 0 THEN 1 WHEN {1} > 0 THEN 0 END WHEN {0} < 0 "
    "AND {1} <> {3} THEN NULL WHEN {2} < -690 THEN 0 WHEN {2} < 690 THEN power({0}, {1}) END",
    "abs": "abs({0})",
    "sign": "sign({0})",
    "floor": "CASE WHEN abs({0}) < 1e16 THEN floor({0}) ELSE {0} END",
    "sqrt": "CASE WHEN {0} >= 0 THEN sqrt({0}) END",
    "exp": "CASE WHEN {0} < -690 THEN 0 WHEN {0} < 690 THEN exp({0}) END",
    "ln": "CASE WHEN {0} > 0 THEN ln({0}) END",
    "log10": "CASE WHEN {0} > 0 THEN log10({0}) END",
    "sin": "sin({0})",
    "cos": "cos({0})",
    "less": "CASE WHEN {0} < {1} THEN 1 WHEN {0} >= {1} THEN 0 END",
    "equal": "CASE WHEN {0} = {1} THEN 1 WHEN {0} <> {1} THEN 0 END",
    "and": "CASE WHEN {0} = 0 OR {1} = 0 THEN 0 WHEN {0} <> 0 AND {1} <> 0 THEN 1 END",
    "not": "CASE WHEN {0} = 0 THEN 1 WHEN {0} <> 0 THEN 0 END",
    "is known": "CASE WHEN {0} IS NULL THEN 0 ELSE 1 END",
}


def with_scalars(
    dialect: Dialect, relation: str, scalars: Sequence[Scalar]
) -> tuple[str, list[str]]:
    """Adds a column for each scalar to the relation, and names them. Each step is done once."""
    steps = steps_of(scalars)
    names = {step: f"s{place}" for place, step in enumerate(steps)}
    for _, layer in itertools.groupby(sorted(steps, key=lambda s: s.depth), lambda s: s.depth):
        columns, joins = ["q.*"], []
        for step in layer:
            name, parts = names[step], [names[part] for part in step.parts]
            if step.operation == "lookup":
                joins.append(
                    f"LEFT JOIN {_table(dialect, step)} k{name} ON {parts[0]} = k{name}.place"
                )
            value = f"k{name}.number" if step.operation == "lookup" else _sql(dialect, step, parts)
            columns.append(f"CAST({value} AS {dialect.double}) AS {name}")
        relation = (
            f"(SELECT {', '.join(columns)} FROM {relation} q {' '.join(joins)}{dialect.fence})"
        )
    return relation, [names[scalar] for scalar in scalars]


def formula_sql(formula: Formula) -> str:
    if isinstance(formula, bool):
        return str(formula).upper()
    if isinstance(formula, Join):
        return balanced("AND" if formula.is_and else "OR", list(map(formula_sql, formula.parts)))
    cell, runs = f"c{formula.axis}", formula.runs
    if len(runs) == 2:
        return f"{cell} BETWEEN {runs[0]} AND {runs[1] - 1}"
    middle = len(runs) // 4 * 2
    below, above = (formula_sql(Atom(formula.axis, at)) for at in (runs[:middle], runs[middle:]))
    return choice(f"{cell} < {runs[middle]}", below, above)


def _table(dialect: Dialect, lookup: Scalar) -> str:
    entries = [f"{at}:{x!r}" for at, x in enumerate(lookup.given.tolist()) if not math.isnan(x)]
    forms = [f"CAST({{}} AS {dialect.double}) AS {name}" for name in ("place", "number")]
    return dialect.table(entries or ["-1:0"], forms)


def _sql(dialect: Dialect, step: Scalar, parts: list[str]) -> str:
    operation, given, number = step.operation, step.given, dialect.number
    if operation in ("least", "greatest", "coalesce"):
        return f"{operation}({', '.join([*parts, parts[0]])})"  # Spark needs two arguments.
    if operation == "case":
        pairs = zip(parts[::2], parts[1::2], strict=False)
        whens = " ".join(f"WHEN {test} <> 0 THEN {result}" for test, result in pairs)
        return f"CASE {whens} ELSE {parts[-1] if len(parts) % 2 else 'NULL'} END"
    if operation == "constant":
        return "NULL" if given is None else number(given)
    if operation == "cell":
        return f"c{given}"
    if operation == "value":
        return choice(f"abs(x{given[0]}) <= 1e300", f"x{given[0]}")
    if operation == "stepping":
        column, size, first, rise = given
        return choice(f"c{column} < {size}", f"{number(first)} + {number(rise)} * c{column}")
    if operation == "passes":
        return choice(formula_sql(given), 1, 0)
    if operation == "among":
        result = choice(f"{parts[0]} IN ({', '.join(map(number, given))})", 1, 0)
    elif operation == "rank":
        result = search(lambda at: f"{parts[0]} <= {number(given[at - 1])}", 0, len(given) + 1)
    else:
        return _FORMS[operation].format(*parts)
    return choice(f"{parts[0]} IS NOT NULL", result)
