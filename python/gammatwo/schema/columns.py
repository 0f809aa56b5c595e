"""A column's cells, and which of them a value falls in.

A column has `size` cells from the schema and then one more, NULL, for whatever matches none.
A value's cell depends on that value and the settings alone.
"""

import itertools
import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from gammatwo.schema.dates import parse_date
from gammatwo.schema.inferred import as_meant, narrowed, shortest
from gammatwo.schema.spelling import TRUTH, Spelling, is_missing
from gammatwo.schema.text import FIRST_READING, Ambiguous, folded

STEPS = ("day", "week", "month")
LARGEST_VALUE = 1e100
_MOST_GRID_STEPS = 100


class Column(ABC):
    """If it `clamps`, a value beyond its ends counts as the nearest end."""

    def __init__(self, name: str, size: int, clamps: bool = False) -> None:
        self.name = name
        self.size = size
        self.clamps = clamps

    @property
    def guide(self) -> "Column":
        """A soft column's guide is a hard column with the same ends. Any other is its own."""
        return self

    @abstractmethod
    def cell(self, value: object, spelling: Spelling) -> int:
        """NULL has the cell `size`. Text with two readings raises Ambiguous."""

    @abstractmethod
    def label(self, cell: int) -> Any: ...

    @abstractmethod
    def declaration(self) -> dict[str, Any]:
        """Gives the column as a schema declares it, in values that JSON holds."""

    def _clamping(self) -> dict[str, Any]:
        return {"clamp": True} if self.clamps else {}


class Integers(Column):
    def __init__(self, name: str, first: int, last: int, clamps: bool = False) -> None:
        super().__init__(name, last - first + 1, clamps)
        self.first = first
        self.last = last

    def cell(self, value: object, spelling: Spelling) -> int:
        number = spelling.number_or_truth(value)
        if number is not None and self.clamps:
            number = min(max(number, self.first), self.last)
        if number is None or not self.first <= number <= self.last or number != int(number):
            return self.size
        return int(number) - self.first

    def label(self, cell: int) -> int:
        return self.first + cell

    def declaration(self) -> dict[str, Any]:
        return {"range": [self.first, self.last]} | self._clamping()


class Continuous(Column):
    """A row keeps its number in such a column, beside its cell."""

    def __init__(self, name: str, size: int, clamps: bool, low: float, high: float) -> None:
        super().__init__(name, size, clamps)
        self.low = low
        self.high = high

    @property
    def ends(self) -> tuple[float, float]:
        """The numbers that rows keep are finite, even if the column's own ends are not."""
        return max(self.low, -LARGEST_VALUE), min(self.high, LARGEST_VALUE)


class Reals(Continuous):
    """Its cells are round numbers and the stretches between, so most thresholds cut none."""

    def __init__(self, name: str, low: float, high: float) -> None:
        self.points = round_numbers(low, high, _MOST_GRID_STEPS)
        super().__init__(name, 2 * len(self.points) - 1, True, low, high)

    def cell(self, value: object, spelling: Spelling) -> int:
        if (number := spelling.number(value)) is None:
            return self.size
        number = as_meant(float(min(max(number, self.low), self.high)))
        place = min(bisect_left(self.points, number), len(self.points) - 1)
        return max(2 * place - (number < self.points[place]), 0)

    def label(self, cell: int) -> float:
        return (self.points[cell // 2] + self.points[(cell + 1) // 2]) / 2

    def declaration(self) -> dict[str, Any]:
        return {"bounds": [self.low, self.high]}


class Bins(Continuous):
    def __init__(self, name: str, edges: Sequence[float], clamps: bool = False) -> None:
        super().__init__(name, len(edges) - 1, clamps, edges[0], edges[-1])
        self.edges = list(edges)
        # A number just under an edge stands for it, if it is that edge in lower precision.
        self.narrowed = {x: edge for edge in edges for x in narrowed(edge) if x < edge}

    def cell(self, value: object, spelling: Spelling) -> int:
        number = spelling.number(value)
        number = self.narrowed.get(number, number)
        if number is None:
            return self.size
        if not (self.clamps or self.low <= number < self.high or number == self.high == math.inf):
            return self.size
        return min(max(bisect_right(self.edges, number) - 1, 0), self.size - 1)

    def label(self, cell: int) -> str:
        return f"[{self.edges[cell]:.15g}, {self.edges[cell + 1]:.15g})"

    def declaration(self) -> dict[str, Any]:
        edges = [edge if math.isfinite(edge) else str(edge) for edge in self.edges]
        return {"bins": edges} | self._clamping()


class Categories(Column):
    """The values are all text, numbers or Booleans. Case and padding count only where needed.

    Whatever is neither listed nor missing gets the label `other`, if there is one.
    """

    def __init__(self, name: str, values: Sequence[Any], other: Any = None) -> None:
        values = [*values, *([] if other is None or other in values else [other])]
        super().__init__(name, len(values))
        self.values = values
        self.other = other
        self.unlisted = self.size if other is None else values.index(other)
        self.is_text = isinstance(values[0], str)
        self.cell_of = {value: cell for cell, value in enumerate(values)}
        self._folded = _cells_if_unique([folded(str(value)) for value in values])

    def cell(self, value: object, spelling: Spelling) -> int:
        cell = self._listed_cell(value, spelling)
        if cell < self.size or self.other is None:
            return cell
        return cell if is_missing(value) or spelling.may_be_missing(str(value)) else self.unlisted

    def _listed_cell(self, value: object, spelling: Spelling) -> int:
        if not self.is_text:
            number = spelling.number(value)
            if number is None and isinstance(value, str):
                number = TRUTH.get(folded(value)) if set(self.values) <= {0, 1} else None
            found = self.cell_of.get(number)
            return self._by_meaning.get(number, self.size) if found is None else found
        if not isinstance(value, str):
            number = spelling.number(value)
            as_is = number is None or isinstance(value, bool | np.bool_)
            value = "\0" if is_missing(value) else str(value if as_is else number)
        found = self.cell_of.get(value)
        if found is None:
            found = self._folded.get(folded(value))
        if found is None and spelling.is_inferred:
            found = self._by_meaning.get(_meaning(value, spelling))
        if found is None and spelling.is_frame and spelling.reading != FIRST_READING:
            found = self._by_shortest.get(shortest(value))
        return self.size if found is None else found

    @cached_property
    def _by_shortest(self) -> dict[str, int]:
        return _cells_if_unique(list(map(shortest, self.values)))

    @cached_property
    def _by_meaning(self) -> dict[Any, int]:
        """Maps what a library may have made of a value to its cell, unless two could become it."""
        cells: dict[Any, int] = {}
        for cell, value in enumerate(self.values):
            meaning = _meaning(value, Spelling(".", is_inferred=True)) if self.is_text else value
            for key in {meaning, *(narrowed(meaning) if isinstance(meaning, float) else ())}:
                cells[key] = self.size if key in cells else cell
        return cells

    def label(self, cell: int) -> Any:
        return self.values[cell]

    def declaration(self) -> dict[str, Any]:
        return {"values": self.values} | ({} if self.other is None else {"other": self.other})


class Dates(Column):
    """A cell is a day, a week from Monday or a month. The first and last may be cut short."""

    def __init__(self, name: str, first: date, last: date, step: str, clamps: bool = False) -> None:
        self.first = first
        self.last = last
        self.step = step
        super().__init__(name, self.period(last) - self.period(first) + 1, clamps)

    def period(self, day: date) -> int:
        if self.step == "month":
            return 12 * day.year + day.month - 1
        return (day.toordinal() - 1) // (7 if self.step == "week" else 1)

    def cell(self, value: object, spelling: Spelling) -> int:
        day = self.day(value, spelling)
        if day is None or not (self.clamps or self.first <= day <= self.last):
            return self.size
        return self.period(min(max(day, self.first), self.last)) - self.period(self.first)

    def label(self, cell: int) -> date:
        """A period is labelled by its first day, even if it is cut short."""
        period = self.period(self.first) + cell
        if self.step == "month":
            return date(period // 12, period % 12 + 1, 1)
        return date.fromordinal(period * (7 if self.step == "week" else 1) + 1)

    def days(self, cell: int) -> tuple[date, date]:
        """Gives the first and last days that fall in the cell."""
        end = self.last if cell == self.size - 1 else self.label(cell + 1) - timedelta(1)
        return max(self.label(cell), self.first), end

    def declaration(self) -> dict[str, Any]:
        return {"range": [str(self.first), str(self.last)], "step": self.step} | self._clamping()

    def day(self, value: object, spelling: Spelling) -> date | None:
        if is_missing(value):
            return None
        if isinstance(value, date) and not isinstance(value, datetime):
            return value
        return parse_date(value, spelling, self.first, self.last, self.clamps)


def round_numbers(low: float, high: float, most_steps: int) -> list[float]:
    """Gives the two ends, and between them the multiples of 1, 2 or 5 times a power of ten."""
    least = Decimal(repr(high)) / most_steps - Decimal(repr(low)) / most_steps
    steps = (Decimal(lead).scaleb(least.adjusted()) for lead in (1, 2, 5, 10))
    step = next(step for step in steps if step >= least)
    multiples = (float(k * step) for k in itertools.count(math.floor(Decimal(low) / step)))
    inside = (x for x in itertools.islice(multiples, most_steps + 2) if low < x < high)
    return sorted({low, high, *inside})


def _cells_if_unique(keys: list[str]) -> dict[str, int]:
    counts = Counter(keys)
    return {key: cell for cell, key in enumerate(keys) if counts[key] == 1}


def _meaning(text: str, spelling: Spelling) -> Any:
    """Gives the number or the day that `text` spells, or else the text."""
    try:
        number = spelling._replace(reading=FIRST_READING).number(text)  # 5% is not 5 USD.
    except Ambiguous:
        number = None
    return folded(text).removesuffix(" 00:00:00") if number is None else number
