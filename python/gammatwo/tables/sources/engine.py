"""What a SQL engine must offer, and the few places where their dialects differ."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from gammatwo._types import Ints
from gammatwo.records.columns import Spelling
from gammatwo.records.files import scheme_of

NUMBER, FLOAT, DATE, INSTANT, TEXT, OTHER = "number", "float", "date", "instant", "text", "other"


class Dialect(NamedTuple):
    quote: str
    text: str
    double: str
    matches: str  # a value and a pattern
    unnest: str  # a literal with commas in it, to rows
    unhex: str
    days: str  # from the second date to the first
    from_hex: str  # 15 digits, to a number
    first_group: str  # in a replacement
    own_zone: str = "in UTC"

    def name(self, name: str) -> str:
        return self.quote + name.replace(self.quote, 2 * self.quote) + self.quote


DUCKDB = Dialect(
    '"',
    "VARCHAR",
    "DOUBLE",
    "regexp_matches({}, '{}')",
    "unnest(string_split('{}', ','))",
    "decode(unhex({}))",
    "({} - {})",
    "CAST('0x' || {} AS BIGINT)",
    "\\1",
)
POSTGRES = Dialect(
    '"',
    "TEXT",
    "DOUBLE PRECISION",
    "{} ~ '{}'",
    "unnest(string_to_array('{}', ','))",
    "convert_from(decode({}, 'hex'), 'UTF8')",
    "({} - {})",
    "CAST(CAST('x' || {} AS BIT(60)) AS BIGINT)",
    "\\1",
)
SPARK = Dialect(
    "`",
    "STRING",
    "DOUBLE",
    "{} RLIKE '{}'",
    "explode(split('{}', ','))",
    "CAST(unhex({}) AS STRING)",
    "datediff({}, {})",
    "conv({}, 16, 10)",
    "$1",
    "in the session's zone",
)


class Field(NamedTuple):
    sql: str  # an expression on the engine's relation
    kind: str


class Frozen(NamedTuple):
    relation: str
    columns: list[Ints] | None  # None if there are too many to hold in memory


class Engine(Protocol):
    dialect: Dialect
    relation: str
    origin: str | None  # where to find the source again, without credentials
    spelling: Spelling
    findings: list[str]  # for the owner

    def fields(self, names: list[str]) -> list[Field]: ...

    def run(self, sql: str) -> Sequence[Sequence[Any]]: ...

    def frozen(self, sql: str) -> Frozen | None:
        """A private copy of the result, whose columns are whole numbers, if the data is local."""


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
