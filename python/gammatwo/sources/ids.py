"""How a source's ids are spelled, which privacy/stability needs to tell its people apart."""

from typing import NamedTuple

from gammatwo._sql import choice
from gammatwo.privacy.stability.persons import person_sql
from gammatwo.schema import inferred
from gammatwo.schema.canonical import canonical_id, respells_ids
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import FIRST_READING
from gammatwo.sources.engine import FLOAT, TEXT, Engine, Field
from gammatwo.sources.spellings import distinct_spellings


class Person(NamedTuple):
    """`sql` is over the source and `join`. `is_rounded` tests for a float that has lost digits."""

    sql: str
    join: str
    is_rounded: str | None


def person_of(engine: Engine, name: str, field: Field) -> Person:
    dialect, text, spelling = engine.dialect, field.text, _spelling_of_ids(engine, field)
    is_first, is_rounded = spelling.reading == FIRST_READING, None
    if field.kind == FLOAT:
        is_rounded = f"abs({field.value}) BETWEEN {2**53} AND 1e308"
        if not is_first:  # Engines differ in when they write an exponent.
            is_whole = f"abs({field.value}) < {2**53} AND {field.value} = floor({field.value})"
            text = choice(is_whole, f"CAST(CAST({field.value} AS BIGINT) AS {dialect.text})", text)
    words = "|".join(word.replace(".", "[.]") for word in sorted(inferred.MISSING))
    special = f"{words}|{inferred.NUMBER}|{inferred.TIME}" if respells_ids(spelling) else "nan"

    def canonical_ids(condition: str) -> dict[str, bytes]:
        found = (x for x in distinct_spellings(engine, name, text, condition) if x is not None)
        return {x: key for x in found if (key := _key(x, field, spelling)) is not None}

    sql, join = person_sql(dialect, text, special, respells_ids(spelling), canonical_ids)
    return Person(sql, join, is_rounded)


def _key(spelled: str, field: Field, spelling: Spelling) -> bytes | None:
    if spelling.reading == FIRST_READING:
        key = canonical_id(spelled, spelling)
        return None if key is None else key.encode()
    key = canonical_id(repr(float(spelled)) if field.kind == FLOAT else spelled, spelling)
    # Folding can give a letter that the database's encoding does not have.
    return None if key is None else key.encode("ascii", "backslashreplace")


def _spelling_of_ids(engine: Engine, field: Field) -> Spelling:
    """The first reading stays, unless a single person may have kept a frame's ids as text."""
    spelling = engine.spelling
    if spelling.reading != FIRST_READING:
        return spelling
    if not spelling.is_frame or field.kind != TEXT:
        return spelling._replace(is_frame=False)
    is_number = engine.dialect.matches(f"lower(trim({field.text}))", f"^({inferred.NUMBER}|)$")
    ((words,),) = engine.run(
        f"SELECT count(DISTINCT {field.text}) FROM {engine.relation} WHERE NOT ({is_number})"
    )
    return spelling._replace(is_frame=words < 2)
