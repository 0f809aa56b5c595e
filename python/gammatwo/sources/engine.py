"""What a SQL engine must offer, and the few places where their dialects differ."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from gammatwo._types import Ints
from gammatwo.schema.files import scheme_of
from gammatwo.schema.spelling import Spelling

NUMBER, FLOAT, DATE, INSTANT, TEXT, OTHER = "number", "float", "date", "instant", "text", "other"


class Dialect(NamedTuple):
    quote: str
    text: str
    double: str
    regex_test: str  # a value and a pattern
    regex_group: str  # the same, to its first group; empty or NULL if it does not match
    unnest: str  # a literal with commas in it, to rows
    unhex: str
    days: str  # from the second date to the first
    from_hex: str  # 15 digits, to a number
    first_group: str  # in a replacement
    microseconds: str  # from 1970 to a date or a time with no zone
    end_of_text: str = "$"  # in a pattern
    own_zone: str = "in UTC"
    fence: str = " OFFSET 0"  # ends a subquery, so that its columns are worked out once

    def number(self, value: float) -> str:
        spelled = repr(float(value)) if math.isfinite(value) else f"{'-' * (value < 0)}Infinity"
        return f"CAST('{spelled}' AS {self.double})"

    def matches(self, text: str, pattern: str) -> str:
        """A final $ is the very end, and never the place before a last line break."""
        ended = pattern[:-1] + self.end_of_text if pattern.endswith("$") else pattern
        return self.regex_test.format(text, ended)

    def table(self, entries: list[str], columns: list[str]) -> str:
        """A relation from a literal. `columns` read the parts of an entry, between its colons."""
        read = [form.format(f"split_part(entry, ':', {i})") for i, form in enumerate(columns, 1)]
        listed = self.unnest.format(",".join(entries))
        return f"(SELECT {', '.join(read)} FROM (SELECT {listed} AS entry) e)"

    def name(self, name: str) -> str:
        return self.quote + name.replace(self.quote, 2 * self.quote) + self.quote


DUCKDB = Dialect(
    '"',
    "VARCHAR",
    "DOUBLE",
    "regexp_matches({}, '{}')",
    "regexp_extract({}, '{}', 1)",
    "unnest(string_split('{}', ','))",
    "decode(unhex({}))",
    "({} - {})",
    "CAST('0x' || {} AS BIGINT)",
    "\\1",
    "epoch_us(CAST({} AS TIMESTAMP))",
)
POSTGRES = Dialect(
    '"',
    "TEXT",
    "DOUBLE PRECISION",
    "{} ~ '{}'",
    "substring({} FROM '{}')",
    "unnest(string_to_array('{}', ','))",
    "convert_from(decode({}, 'hex'), 'UTF8')",
    "({} - {})",
    "CAST(CAST('x' || {} AS BIT(60)) AS BIGINT)",
    "\\1",
    "round(EXTRACT(EPOCH FROM CAST({} AS TIMESTAMP)) * 1000000)",
)
SPARK = Dialect(
    "`",
    "STRING",
    "DOUBLE",
    "{} RLIKE '{}'",
    "regexp_extract({}, '{}', 1)",
    "explode(split('{}', ','))",
    "CAST(unhex({}) AS STRING)",
    "datediff({}, {})",
    "conv({}, 16, 10)",
    "$1",
    "timestampdiff(MICROSECOND, TIMESTAMP_NTZ '1970-01-01 00:00:00', CAST({} AS TIMESTAMP_NTZ))",
    "(?![^x]|x)",
    "in the session's zone",
    fence="",
)


class Field(NamedTuple):
    """Expressions on the engine's relation, which no value can make fail.

    `text` is compared by its characters, whatever the column's collation. `value` is a double for
    a number, and a date or a time on the clock for those kinds.
    """

    kind: str
    text: str
    value: str


class Heading(NamedTuple):
    """What a source says of itself: its columns, and any declared types or name of its own."""

    names: list[str]
    types: Sequence[str] = ()
    table: str | None = None
    settings: Mapping[str, Any] = {}  # for [source], to read it the same way again


class Frozen(NamedTuple):
    relation: str
    counted: list[Ints] | None  # each column's cells, then their counts; None if they are too many


class Engine(Protocol):
    dialect: Dialect
    relation: str
    weight: str  # how many rows each of the relation's stands for; 1 if the schema has a unit
    origin: str | None  # where to find the source again, without credentials
    spelling: Spelling
    findings: list[str]  # for the owner

    def fields(self, names: list[str]) -> list[Field]: ...

    def run(self, sql: str) -> Sequence[Sequence[Any]]: ...

    def frozen(self, sql: str, cells: list[str]) -> Frozen | None:
        """A private copy of the result, if the data is local. Its column n counts rows."""


def choice(test: str, then: str | int, otherwise: str | int = "NULL") -> str:
    return f"CASE WHEN {test} THEN {then} ELSE {otherwise} END"


def search(below: Callable[[int], str], lo: int, hi: int) -> str:
    """The first place from `lo` that is `below` the next, by halving. It is less than `hi`."""
    middle = (lo + hi) // 2
    if middle == lo:
        return str(lo)
    return choice(below(middle), search(below, lo, middle), search(below, middle, hi))


def engine_named(source: object) -> str:
    scheme = scheme_of(source)
    if isinstance(source, str) and scheme in ("postgresql", "postgres"):
        return "postgres"
    if (isinstance(source, str) and scheme == "sc") or type(source).__module__.startswith(
        "pyspark."
    ):
        return "spark"
    if scheme is not None:
        raise ValueError(
            f"{scheme}:// is not a source. Download the file and give its path, or give a "
            "postgresql:// or sc:// URL as text."
        )
    return "local"


def kind_of(type_name: str) -> str:
    """An INSTANT is a timestamp with a zone."""
    whole = type_name.lower()
    name = whole.partition("(")[0].partition(" collate ")[0].strip()
    if whole.endswith(("]", "range")):
        return OTHER
    if name.startswith(("date", "timestamp")):
        return (
            INSTANT if name.startswith("timestamptz") or whole.endswith("with time zone") else DATE
        )
    if name in ("varchar", "text", "string", "bpchar", "char", "enum"):
        return TEXT
    if name in ("float", "float4", "float8", "double"):
        return FLOAT
    integers = {f"{u}{size}int" for u in ("", "u") for size in ("", "tiny", "small", "big", "huge")}
    others = {"integer", "uinteger", "int2", "int4", "int8", "decimal", "numeric"}
    return NUMBER if name in integers | others else OTHER
