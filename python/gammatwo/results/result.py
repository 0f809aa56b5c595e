"""A statement's rows reach the user as a Result."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gammatwo._extras import from_extra
from gammatwo.results import display
from gammatwo.results.answers import normal_half_width
from gammatwo.schema.names import nearest

if TYPE_CHECKING:
    from datetime import date

    import pandas
    from numpy.typing import NDArray

    from gammatwo._types import Ints
    from gammatwo.results.intervals import Intervals


class _WithExtras:
    """These stay out of a result's fields, which programs print, compare and serialize."""

    __slots__ = ("_faint", "_intervals", "_through", "_warnings")
    _faint: Ints
    _warnings: list[str]
    _intervals: Mapping[str, Intervals]
    _through: date | None


@dataclass(slots=True)
class Result(_WithExtras):
    """Each noisy number `x` comes with `x_std`, or a quantile with `x_low` and `x_high`.

    It is `free` if nothing was measured for it. `notes` state what could mislead, such as groups
    that are within noise of empty, or a cap on each person's rows.
    """

    columns: list[str]
    rows: list[dict[str, Any]]
    free: bool
    notes: list[str]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    @property
    def through(self) -> date | None:
        """For a table that grows, this is the last date whose rows it counts."""
        return getattr(self, "_through", None)

    def interval(self, column: str, confidence: float = 0.95) -> tuple[NDArray[Any], NDArray[Any]]:
        """Gives the lower and upper ends for each row on its own; they do not all hold at once.

        A ratio's interval widens faster than its std as the denominator nears its own noise. It is
        then the whole range of an average, and has no end for any other ratio.
        """
        width, intervals = normal_half_width(confidence), getattr(self, "_intervals", {})
        if column not in intervals:
            offer = nearest(column, intervals) if intervals else "This result has none."
            raise ValueError(f"{column!r} is not a column with error bars. {offer}")
        lows, highs = intervals[column].at(width)
        return lows, highs

    def to_pandas(self) -> pandas.DataFrame:
        import pandas

        return pandas.DataFrame(self.rows, columns=self.columns)

    def to_polars(self) -> Any:
        return from_extra("polars", "frames").DataFrame(self._by_column(), strict=False)

    def to_arrow(self) -> Any:
        return from_extra("pyarrow", "frames").table(self._by_column())

    def plot(self, column: str | None = None, confidence: float = 0.95, ax: Any = None) -> Any:
        """Draws a noisy column, by default the first, with its intervals. Gives the axes.

        Groups that are within noise of empty are left out, and the title says how many.
        """
        noisy = list(getattr(self, "_intervals", {}))
        ends = self.interval(column := column or next(iter(noisy), ""), confidence)
        return display.drawn(
            self._by_column(), noisy, column, ends, getattr(self, "_faint", ()), ax
        )

    def _by_column(self) -> dict[str, list[Any]]:
        return {name: [row[name] for row in self.rows] for name in self.columns}

    def _repr_html_(self) -> str:
        return display.html(self.columns, self.rows, self.notes)


def with_extras(
    result: Result,
    intervals: Mapping[str, Intervals],
    through: date | None,
    faint: Ints,
    warned: list[str],
) -> Result:
    result._intervals, result._through = intervals, through  # type: ignore[misc]
    result._faint, result._warnings = faint, warned  # type: ignore[misc]
    return result


def warnings_of(result: Result) -> list[str]:
    """These of its notes say that the rows themselves may be wrong."""
    return getattr(result, "_warnings", [])


def with_warnings(results: list[Result]) -> list[Result]:
    """Warns the caller of the function that calls this."""
    for result in results:
        for text in warnings_of(result):
            warnings.warn(text, UserWarning, stacklevel=3)
    return results
