"""The result of a statement."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


@dataclass(slots=True)
class Result:
    """Noisy rows. An aggregate `x` comes with `x_std`, or a quantile with `x_low` and `x_high`.

    It is `free` if nothing was measured for it. `notes` state what could mislead: rounding to bins,
    a cap on each person's rows, or a condition that reaches past a column's declared values.
    """

    columns: list[str]
    rows: list[dict[str, Any]]
    free: bool
    notes: list[str]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def to_pandas(self) -> pandas.DataFrame:
        import pandas

        return pandas.DataFrame(self.rows, columns=self.columns)
