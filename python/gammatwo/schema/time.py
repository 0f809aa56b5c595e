"""The [time] section of a schema, with how many of its periods are sealed."""

from dataclasses import dataclass
from datetime import date, timedelta

from gammatwo.schema.columns import Column, Dates
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.timestamps import Timestamps

MOST_PERIODS = 1 << 16


@dataclass(frozen=True)
class Time:
    axis: int
    column: Dates
    sealed: int = 0

    @classmethod
    def among(cls, columns: tuple[Column, ...], name: str) -> "Time":
        column = next((column for column in columns if column.name == name), None)
        if isinstance(column, Timestamps):
            raise ValueError(
                f"[time] column {name!r} cannot be kept by hour, since periods are sealed by whole "
                'dates. Give it step = "day". To ask about hours too, add a copy of the column to '
                'the source under another name, with step = "hour".'
            )
        if not isinstance(column, Dates):
            raise ValueError(
                f"[time] column {name!r} must be under [columns] with a range of dates that has "
                "room to grow, such as { range = [2024-01-01, 2034-12-31] }."
            )
        if column.clamps:
            raise ValueError(
                f"[time] column {name!r} cannot clamp, since a row with a stray date would change "
                "a sealed period. Remove clamp."
            )
        if column.size > MOST_PERIODS or column.last == date.max:
            raise ValueError(
                f"[time] column {name!r} is past the limit of {MOST_PERIODS:,} periods, ending "
                "before 9999-12-31. Give it an earlier last date."
            )
        return cls(columns.index(column), column)

    @property
    def through(self) -> date | None:
        return self.column.days(self.sealed - 1)[1] if self.sealed else None

    @property
    def today(self) -> date:
        """Today is the first day that is not sealed."""
        return self.through + timedelta(1) if self.through else self.column.first

    def ended_by(self, day: date) -> int:
        """Counts the periods that are over at the end of the day, which may not go back."""
        column = self.column
        if not column.first <= day <= column.last:
            raise ValueError(
                f"{day} is outside the dates of {column.name}, which run from {column.first} to "
                f"{column.last}. Give a date among them. Later dates need a new table and schema. "
                "Give it only the later rows, since a row that is in both pays both budgets."
            )
        if self.through and day < self.through:
            raise ValueError(
                f"The table is sealed through {self.through}, and cannot go back to {day}. Give "
                "that date or a later one."
            )
        period = column.cell(day, Spelling())
        return period + (column.days(period)[1] == day)
