"""SQL for the rows that count. This codes them, and privacy/stability caps them."""

from gammatwo._sql import Dialect, choice
from gammatwo.privacy.stability.caps import Cap, PeriodColumn, kept_rows_sql
from gammatwo.schema.columns import Continuous, Reals
from gammatwo.schema.soft import Soft
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sources.coding import coding_of
from gammatwo.sources.engine import Engine
from gammatwo.sources.ids import person_of


class KeptRows:
    """`sql` has the cells c0, c1, ..., the numbers x0, x1, ... that are kept, any person, and n."""

    def __init__(self, engine: Engine) -> None:
        self.engine, schema = engine, engine.schema
        fields, unit, time = engine.fields(), schema.unit, schema.time
        self.codings = [
            coding_of(engine, axis, column, fields[column.name])
            for axis, column in enumerate(schema.columns)
        ]
        self.person = person_of(engine, unit.column, fields[unit.column]) if unit else None
        self.cap = Cap(schema.rows_per_person, schema.caps_each_period, schema.has_soft_cap)
        self.cells = [f"c{axis}" for axis in range(len(schema.columns))]
        columns = enumerate(schema.columns)
        numbers = {f"x{i}": c for i, c in columns if isinstance(c, Continuous | Soft)}
        people = ["person"] if unit else []
        # A fingerprint takes these beside the cells, in a form that every engine spells alike.
        self._marks = {x: _mark(engine.dialect, x, column) for x, column in numbers.items()}
        self._people = people
        period = PeriodColumn(f"c{time.axis}", time.sealed, time.column.size) if time else None
        rows = self._coded([*numbers], people)
        later = range(len(schema.editions()[0].columns), len(schema.columns))
        added = [x for i in later for x in (f"c{i}", f"x{i}") if x in self.cells or x in numbers]
        cap = self.cap if unit else None
        self.sql = kept_rows_sql(rows, self.cells, [*numbers], cap, period, added)

    def hashed(self, columns: int) -> tuple[list[str], list[str]]:
        """Gives the cells and the marks that a fingerprint of the first `columns` takes."""
        marks = [self._marks[x] for axis in range(columns) if (x := f"x{axis}") in self._marks]
        return self.cells[:columns], marks + self._people

    def _coded(self, numbers: list[str], people: list[str]) -> str:
        fence, codings = self.engine.dialect.fence, list(enumerate(self.codings))
        reads = [read for coding in self.codings for read in coding.reads]
        reads += [f"{self.person.sql} AS person"] if self.person else []
        reads.append(f"{self.engine.weight} AS weight")
        first = [f"{coding.number} AS x{i}" for i, coding in codings if coding.number]
        first += [*people, "weight"]
        source = f"{self.engine.relation} {self.person.join if self.person else ''}"
        then = [*numbers, *people, "weight"]
        for i, coding in codings:
            cell = f"CAST({coding.cell} AS BIGINT) AS c{i}"
            first += [] if coding.needs_number else [cell]
            then.append(cell if coding.needs_number else f"c{i}")
        return (
            f"SELECT {', '.join(then)} FROM (SELECT {', '.join(first)} FROM (SELECT "
            f"{', '.join(reads)} FROM {source}{fence}) s "
            f"{' '.join(coding.join for coding in self.codings)}{fence}) q"
        )


def _mark(dialect: Dialect, x: str, column: Continuous | Soft) -> str:
    """Rounds the number to 2⁻⁴⁰ of the column's span, or to 2⁻¹⁰ if that has no end."""
    if isinstance(column, Soft):
        return _soft_mark(dialect, x, column)
    if isinstance(column, Timestamps):
        return f"CAST({x} AS BIGINT)"
    span = column.high - column.low
    if span > 1e101:
        return choice(f"abs({x}) < 1e15", f"CAST(floor({x} * 1024) AS BIGINT)")
    above = f"({x} - {dialect.number(column.low)})"
    steps = f"CAST(floor({above} / {dialect.number(max(span, 1e-100) / 2**40)}) AS BIGINT)"
    return choice(f"{above} > 1e-200", steps, 0)


def _soft_mark(dialect: Dialect, x: str, column: Soft) -> str:
    """Counts steps from the guide's start. Far from it they grow, and always give 30 bits."""
    above = f"({x} - {dialect.number(column.low)})"
    step = 1.0 if column.is_whole else 2.0**-7  # The first band then reaches 2⁵³.
    if isinstance(column.guide, Reals):
        step = (column.high - column.low) / 2**40
    bands = [f"WHEN abs({above}) < {dialect.number(step)} THEN 0"]
    while step < (column.ends[1] - column.ends[0]) / 2**30 or len(bands) == 1:
        steps = f"CAST(floor({above} / {dialect.number(step)}) AS BIGINT) + {len(bands)}"
        bands.append(f"WHEN abs({above}) < {dialect.number(step * 2**60)} THEN {steps}")
        step *= 2**30
    return f"CASE {' '.join(bands)} END"
