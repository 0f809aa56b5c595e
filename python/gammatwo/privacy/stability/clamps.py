"""Clamps: a row has one position on each axis, and counts there as at most the divisor.

Nothing here trusts the bounds that were derived for an expression. They only choose where the clamp
falls, so a wrong bound can cost accuracy but not privacy.
"""

import numpy as np
from numpy.typing import NDArray

from gammatwo._sql import Dialect, choice
from gammatwo._types import Ints
from gammatwo.privacy.stability.sensitivity import divisor_of
from gammatwo.queries.axes import Number, Weights
from gammatwo.queries.conditions import Cells
from gammatwo.queries.scalars import require_visible

_MOST_ROWS = 1 << 37
MOST_PEOPLE_CLIPPED = 1 << 29  # In one cumulative count, a person can be 2³⁴.


def require_no_overflow(rows: int) -> None:
    """A row can count as 2²⁵ in all, and the counts must sum to less than 2⁶³."""
    if rows > _MOST_ROWS:
        raise ValueError(f"The table is past the limit of {_MOST_ROWS:,} rows. Use a sample.")


def require_few_people(people: int) -> None:
    if people > MOST_PEOPLE_CLIPPED:
        raise ValueError(
            f"The table is past the limit of {MOST_PEOPLE_CLIPPED:,} people for a soft [unit]. "
            "Write max_rows without soft, or use a sample."
        )


def position_sql(scalar: str, size: int) -> str:
    """NULL, and any number that is not on the axis, goes to its last position."""
    return f"CAST({choice(f'{scalar} BETWEEN 0 AND {size - 1}', scalar, size - 1)} AS BIGINT)"


def clamped_integers(number: Number, passed: NDArray[np.bool_], cells: Cells) -> Ints:
    """Gives what each row counts as, where its weight is a public function of its cells."""
    if not isinstance(number.weights, Weights):
        return np.asarray(2 * passed.astype(np.int64) - 1)
    values = number.weights.at(cells[number.weights.column]) * passed
    s = np.clip((values - number.middle) / number.half, -1, 1)
    return np.asarray(np.rint(s * divisor_of(number)), dtype=np.int64)


def clamped_sum_sql(dialect: Dialect, number: Number, test: str, weight: str) -> str:
    """Sums what rows count as, where the engine computes their weight. Each stands for n rows.

    The clamp comes before the scaling, which then cannot overflow. What would round to 0 is not
    scaled, so nothing underflows. The product errs by far less than ½, so it rounds into range.
    """
    spelled, half, divisor = dialect.number, number.half, divisor_of(number)
    require_visible(half)
    value = choice(f"{test} <> 0", f"coalesce({weight}, 0)", 0)
    near = f"LEAST(GREATEST({value} - {spelled(number.middle)}, {spelled(-half)}), {spelled(half)})"
    is_visible = f"abs({near}) > {spelled(half / divisor / 4)}"
    scaled = choice(is_visible, f"{near} * {spelled(divisor / half)}", 0)
    return f"sum(n * CAST(floor({scaled} + 0.5) AS BIGINT))"
