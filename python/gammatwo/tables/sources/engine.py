"""What a SQL engine must offer, and the few places where their dialects differ."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

NUMBER, DATE, TEXT, OTHER = "number", "date", "text", "other"


class Dialect(NamedTuple):
    quote: str
    text: str
    double: str
    matches: str  # a value and a pattern
    unnest: str  # a literal with commas in it, to rows
    unhex: str
    days: str  # from the second date to the first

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
)
POSTGRES = Dialect(
    '"',
    "TEXT",
    "DOUBLE PRECISION",
    "{} ~ '{}'",
    "unnest(string_to_array('{}', ','))",
    "convert_from(decode({}, 'hex'), 'UTF8')",
    "({} - {})",
)
SPARK = Dialect(
    "`",
    "STRING",
    "DOUBLE",
    "{} RLIKE '{}'",
    "explode(split('{}', ','))",
    "CAST(unhex({}) AS STRING)",
    "datediff({}, {})",
)


class Field(NamedTuple):
    sql: str  # an expression on the engine's relation
    kind: str


class Frozen(NamedTuple):
    relation: str
    columns: list[NDArray[np.integer]] | None  # None if there are too many to hold in memory


class Engine(Protocol):
    dialect: Dialect
    relation: str
    origin: str | None  # where to find the source again, without credentials

    def fields(self, names: list[str]) -> list[Field]: ...

    def run(self, sql: str) -> Sequence[Sequence[Any]]: ...

    def frozen(self, sql: str) -> Frozen | None:
        """A private copy of the result, whose columns are whole numbers, if the data is local."""


def kind_of(type_name: str) -> str:
    name = type_name.lower().partition("(")[0].strip()
    if name.startswith(("date", "timestamp")) and not name.endswith(("]", "range")):
        return DATE
    if name in ("varchar", "text", "string", "bpchar", "char", "enum"):
        return TEXT
    integers = {f"{u}{size}int" for u in ("", "u") for size in ("", "tiny", "small", "big", "huge")}
    others = {"integer", "uinteger", "int2", "int4", "int8", "float", "float4", "float8", "double"}
    return NUMBER if name in integers | others | {"decimal", "numeric"} else OTHER
