"""SQL for the rows that count: coded, capped for each person, and with equal ones merged.

Which of a person's rows stay depends on those rows alone, and not on their order, so the same ones
stay every time and in every engine.
"""

from gammatwo.schema.columns import Continuous
from gammatwo.schema.schema import Schema
from gammatwo.schema.timestamps import Timestamps
from gammatwo.sources.coding import coding_of
from gammatwo.sources.engine import Dialect, Engine, choice
from gammatwo.sources.persons import person_of


class KeptRows:
    """`sql` has the cells c0, c1, ..., the numbers x0, x1, ... that are kept, any person, and n."""

    def __init__(self, engine: Engine, schema: Schema) -> None:
        self._engine = engine
        fields = dict(zip(schema.fields(), engine.fields(schema.fields()), strict=True))
        self.codings = [
            coding_of(engine, axis, column, fields[column.name])
            for axis, column in enumerate(schema.columns)
        ]
        unit = schema.unit
        self.person = person_of(engine, unit.column, fields[unit.column]) if unit else None
        self.cells = [f"c{axis}" for axis in range(len(schema.columns))]
        numbers = {f"x{i}": c for i, c in enumerate(schema.columns) if isinstance(c, Continuous)}
        people = ["person"] if self.person else []
        # All that a row has beside its cells, in a form that every engine spells alike.
        self.marks = [_mark(engine.dialect, x, column) for x, column in numbers.items()] + people
        rows = self._coded([*numbers, *people])
        if (time := schema.time) is not None:  # rows with no date stay, only to be counted
            period = self.cells[time.axis]
            is_kept = f"{period} < {time.sealed} OR {period} = {time.column.size}"
            rows = f"SELECT * FROM ({rows}) t WHERE {is_kept}"
        if schema.unit is not None:
            rows = self._capped(rows, [*numbers, *people], schema)
        kinds = ", ".join([*self.cells, *numbers, *people])
        self.sql = (
            f"SELECT {kinds}, CAST(sum(weight) AS BIGINT) AS n FROM ({rows}) r GROUP BY {kinds}"
        )

    def _coded(self, others: list[str]) -> str:
        fence, codings = self._engine.dialect.fence, list(enumerate(self.codings))
        reads = [read for coding in self.codings for read in coding.reads]
        reads += [f"{self.person.sql} AS person"] if self.person else []
        reads.append(f"{self._engine.weight} AS weight")
        first = [f"{coding.number} AS x{i}" for i, coding in codings if coding.number]
        first += ["person", "weight"] if self.person else ["weight"]
        source = f"{self._engine.relation} {self.person.join if self.person else ''}"
        then = [*others, "weight"]
        for i, coding in codings:
            cell = f"CAST({coding.cell} AS BIGINT) AS c{i}"
            first += [] if coding.needs_number else [cell]
            then.append(cell if coding.needs_number else f"c{i}")
        return (
            f"SELECT {', '.join(then)} FROM (SELECT {', '.join(first)} FROM (SELECT "
            f"{', '.join(reads)} FROM {source}{fence}) s "
            f"{' '.join(coding.join for coding in self.codings)}{fence}) q"
        )

    def _capped(self, rows: str, others: list[str], schema: Schema) -> str:
        """A cap for life keeps the earliest rows, so later ones never alter a sealed period."""
        cells, within, order = ", ".join(self.cells), "person", ""
        is_kept = f"place <= {schema.rows_per_person}"
        if (time := schema.time) is not None:
            period = self.cells[time.axis]
            within += f", {period}" * schema.caps_each_period
            order, is_kept = f"{period}, ", f"{is_kept} OR {period} = {time.column.size}"
        twin = f"row_number() OVER (PARTITION BY person, {cells} ORDER BY {', '.join(others)})"
        shuffled = f"md5(concat_ws(',', person, {cells}, twin))"
        place = f"row_number() OVER (PARTITION BY {within} ORDER BY {order}{shuffled})"
        return (
            f"SELECT * FROM (SELECT *, {place} AS place FROM (SELECT *, {twin} AS twin "
            f"FROM ({rows}) a WHERE person IS NOT NULL) b) c WHERE {is_kept}"
        )


def _mark(dialect: Dialect, x: str, column: Continuous) -> str:
    """The number to 2⁻⁴⁰ of the column's span, or to 2⁻¹⁰ if that has no end."""
    if isinstance(column, Timestamps):
        return f"CAST({x} AS BIGINT)"
    span = column.high - column.low
    if span > 1e101:
        is_moderate = f"abs({x}) < 1e15"
        return choice(is_moderate, f"CAST(floor({x} * 1024) AS BIGINT)")
    above = f"({x} - {dialect.number(column.low)})"
    steps = f"CAST(floor({above} / {dialect.number(max(span, 1e-100) / 2**40)}) AS BIGINT)"
    return choice(f"{above} > 1e-200", steps, 0)
