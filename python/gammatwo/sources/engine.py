"""What a SQL engine must offer, and which one a source needs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from gammatwo._files import scheme_of
from gammatwo._sql import Dialect
from gammatwo._types import Ints
from gammatwo.schema.schema import Schema

NUMBER, FLOAT, DATE, INSTANT, TEXT, OTHER = "number", "float", "date", "instant", "text", "other"
Row = Sequence[Any]
_SCHEMES = {"postgresql": "postgres", "postgres": "postgres", "sc": "spark"}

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


class Field(NamedTuple):
    """No value can make these expressions on the engine's relation fail.

    `text` is compared by its characters, whatever the column's collation. `value` is a double for
    a number, and a date or a time on the clock for those kinds.
    """

    kind: str
    text: str
    value: str


class Heading(NamedTuple):
    """A source says this of itself: its columns, and any declared types or name of its own."""

    names: list[str]
    types: Sequence[str] = ()
    table: str | None = None
    settings: Mapping[str, Any] = {}  # for [source], to read it the same way again


class Engine(ABC):
    dialect: Dialect
    relation: str
    weight = "1"  # how many rows each of the relation's stands for; 1 if the schema has a unit
    origin: str | None = None  # where to find the source again, without credentials

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.spelling = schema.source.spelling()
        self.findings: list[str] = []  # for the owner

    @abstractmethod
    def fields(self) -> dict[str, Field]: ...

    @abstractmethod
    def run(self, sql: str) -> Sequence[Row]: ...

    def arrays(self, sql: str) -> list[NDArray[Any]]:
        """Gives the columns of a statement on the private copy. It must have no NULL."""
        raise TypeError("Only a local table has a private copy.")

    def copied(self, sql: str, cells: list[str]) -> tuple[str, list[Ints] | None] | None:
        """Keeps a private copy of the result, if the data is local, and gives its relation.

        If they are few enough, it also gives arrays of each column's cells and then their counts n.
        """
        return None


def engine_named(source: object) -> str:
    scheme = scheme_of(source)
    if isinstance(source, str) and scheme in _SCHEMES:
        return _SCHEMES[scheme]
    if type(source).__module__.startswith("pyspark."):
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
        has_zone = name.startswith("timestamptz") or whole.endswith("with time zone")
        return INSTANT if has_zone else DATE
    if name in ("varchar", "text", "string", "bpchar", "char", "enum"):
        return TEXT
    if name in ("float", "float4", "float8", "double"):
        return FLOAT
    integers = {f"{u}{size}int" for u in ("", "u") for size in ("", "tiny", "small", "big", "huge")}
    others = {"integer", "uinteger", "int2", "int4", "int8", "decimal", "numeric"}
    return NUMBER if name in integers | others else OTHER
