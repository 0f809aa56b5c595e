"""What the owner reads of a schema: what finding it gave, or a file to fill in."""

import json
import re
from collections.abc import Mapping
from typing import Any

from gammatwo._errors import A_NEW_STORE_COSTS
from gammatwo.finding.finder import Found
from gammatwo.finding.more import More
from gammatwo.finding.naming import Named
from gammatwo.privacy.budget import Budget, Spend
from gammatwo.schema.catalog import described
from gammatwo.schema.drafts import FIND
from gammatwo.schema.schema import load_schema
from gammatwo.schema.soft import Soft
from gammatwo.sources.engine import DATE, FLOAT, INSTANT, NUMBER, TEXT, kind_of

_GUIDE = """\
# Write what you know without looking at the data, and delete columns that nobody will ask about.
# What is left as {} or "find" is found privately, from a share of the budget, and is soft.
#
#   age  = { range = [0, 100] }                     whole numbers
#   wage = { bounds = [0, 5000] }                   real numbers, clamped to these
#   debt = { bounds = [0, 9000], soft = true }      only a guide: values beyond it are kept
#   city = { values = ["Oslo"], other = "rest" }    categories
#   day  = { range = [2024-01-01, 2024-12-31] }     dates
"""
_PUBLIC = """\
# These values were read from a sample with NO PRIVACY, and anyone who can query will see them.
# Use this schema only if that sample is public. If it was the private data, delete this file.
"""
_UNIT = """\
# If a person can have several rows, name their column. Else each row counts as one person.
# [unit]
# column = "id"
# max_rows = 5
# soft = true     # keeps the rows past max_rows too
"""
_ONLY_GUIDES = "The limits that were found are only guides: they drop no row and change no value."
_AMEND = (
    "To add a column later, use amend: write it at no cost, or find it for a further share of the "
    "budget."
)
_KINDS = {TEXT: "values", FLOAT: "bounds", DATE: "range", INSTANT: "range"}


def report_of(result: Found, budget: Budget) -> str:
    schema, total = result.schema, budget.total
    rows = [(_shown(x["column"]), x["type"], x["values"]) for x in described(schema)]
    widths = [max(len(row[place]) for row in rows) for place in (0, 1)]
    lines = [
        f"Found a schema for the table {_shown(schema.table or 'data')}. That cost "
        f"{budget.prepaid.rho / total.rho:.0%} of the budget's rho (epsilon "
        f"{budget.spent(0).epsilon:.3g} of {total.epsilon:.3g}).",
        *(f"  {a:{widths[0]}}  {b:{widths[1]}}  {c}" for a, b, c in rows),
        *(f"Left out {_shown(name)}: {reason}." for name, reason in result.unusable.items()),
        *result.notes,
    ]
    if result.unusable:
        lines.append(_AMEND if schema.time is None else _AMEND.partition(", or")[0] + ".")
    if schema.has_soft_cap or any(isinstance(column, Soft) for column in schema.columns):
        lines.append(_ONLY_GUIDES)
    elif schema.time is not None:
        lines.append(
            "A table that grows has hard limits, so those found can drop or change values."
        )
    if schema.unit is None:
        lines.append(
            "Each row counts as one person. If that is wrong, start again with a unit before "
            f"anything is asked. {A_NEW_STORE_COSTS}"
        )
    return "\n".join(lines)


def report_of_more(more: More, share: float, spent: Spend, budget: Budget) -> str:
    lines = [
        f"Finding cost {100 * share:.3g}% of the budget's rho. Spent so far: epsilon "
        f"{spent.epsilon:.3g} of {budget.total.epsilon:.3g}."
    ]
    rows = described(load_schema({"columns": more.columns})) if more.columns else []
    lines += [f"Found for {_shown(x['column'])}: {x['values']}" for x in rows]
    lines += [f"Found nothing for {_shown(x)}: {reason}." for x, reason in more.unusable.items()]
    writing = "Values that you know without looking can be written, which costs nothing."
    return "\n".join([*lines, *more.notes, *[writing] * bool(more.unusable)])


def blank_schema(named: Named) -> str:
    """It shows names and declared types, and no value."""
    columns, comments = {}, dict.fromkeys(named.unusable, "")
    for name in named.draft.columns:
        declared = named.types.get(name, "")
        kind = _KINDS.get(kind_of(declared))
        if kind_of(declared) == NUMBER:
            kind = "range" if "int" in declared.lower() else "bounds"
        columns[name], comments[name] = {kind: FIND} if kind else {}, declared
    return _GUIDE + _toml(named.draft.declared | {"columns": columns}, comments, named.unusable)


def public_schema(result: Found) -> str:
    notes = "".join(f"# {note}\n" for note in result.notes)
    declared = result.schema.declaration()
    declared["source"].pop("multiline" * result.schema.source.multiline, None)
    return _PUBLIC + notes + _toml(declared, {}, result.unusable)


def _toml(
    declared: Mapping[str, Any], comments: Mapping[str, str], unusable: Mapping[str, str]
) -> str:
    lines = ["", f"table = {_value(declared['table'])}", ""]
    lines += [] if "unit" in declared else [_UNIT]
    for section in (name for name in ("source", "unit", "columns") if declared.get(name)):
        lines.append(f"[{section}]")
        for key, value in declared[section].items():
            comment = comments.get(key) if section == "columns" else None
            lines.append(
                f"{_key(key)} = {_value(value)}" + (f"  # {_shown(comment)}" if comment else "")
            )
        lines.append("")
    lines += [f"# Left out {_shown(name)}: {reason}." for name, reason in unusable.items()]
    return "\n".join(lines).rstrip() + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        inside = ", ".join(f"{_key(key)} = {_value(x)}" for key, x in value.items())
        return f"{{ {inside} }}" if inside else "{}"
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[\x7f-\x9f]", lambda mark: f"\\u{ord(mark[0]):04x}", text)


def _shown(text: str) -> str:
    return text if text.isprintable() else repr(text)
