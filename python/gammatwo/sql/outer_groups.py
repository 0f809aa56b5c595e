"""The rows beyond a guide make two groups of a key, whose values are the ends of its type.

So they sort and compare as they should, and pass through any format that the other values do.
"""

from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammatwo.schema.soft import Soft
from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.sandbox import Interval, Values
from gammatwo.sql.expressions.decimals import places_of
from gammatwo.sql.expressions.lookup_tables import LookupTable

_LONGEST = 100_000  # days, which is about the most that pandas holds
_ENDS: dict[str, tuple[Any, Any]] = {
    sandbox.BIGINT: (1 - 2**63, 2**63 - 1),
    sandbox.DOUBLE: (-1e300, 1e300),
    sandbox.FLOAT: (-(2.0**127), 2.0**127),
    sandbox.DATE: (date.min, date.max),
    sandbox.TIMESTAMP: (datetime.min, datetime(9999, 12, 31)),
    sandbox.INTERVAL: (
        Interval(timedelta(-_LONGEST), 0, -_LONGEST),
        Interval(timedelta(_LONGEST), 0, _LONGEST),
    ),
    sandbox.TEXT: ("(below guide)", "{above guide}"),  # They sort around letters and digits.
}


def ends_of(kind: str) -> tuple[Any, Any]:
    if sandbox.is_decimal(kind):
        most = min(_ENDS[sandbox.BIGINT][1], 10 ** (38 - places_of(kind)) - 1)
        return Decimal(-most), Decimal(most)
    return _ENDS[sandbox.BIGINT if sandbox.is_integer(kind) else kind]


def with_outer_values(table: LookupTable) -> LookupTable:
    """A narrow integer or DECIMAL is widened, so that its ends are far from any real value."""
    assert table.sides is not None
    items, kind = table.values.taken(table.codes)
    if sandbox.is_integer(kind):
        kind = kind if "HUGE" in kind else sandbox.BIGINT
    elif sandbox.is_decimal(kind):
        kind = f"DECIMAL(38,{places_of(kind)})"
    for side, end in zip((-1, 1), ends_of(kind), strict=True):
        items[table.sides == side] = Values.of([end], kind).array
    return LookupTable.of(table.position, Values(items, kind))


def is_outer(values: Values) -> NDArray[np.bool_]:
    ends = ends_of(values.type)
    return np.fromiter((x in ends for x in values.array.tolist()), bool, len(values.array))


def note_on(key: str, kind: str, columns: list[Soft]) -> str:
    low, high = map(sandbox.plain, ends_of(kind))
    guides = " or of ".join(column.in_words for column in columns)
    return (
        f"In {key}, {low} and {high} are not real values. They stand for rows beyond the guide of "
        f"{guides}, which the other groups leave out."
    )
