"""SQL that gives each row's person, as `canonical_id` does, in every engine and locale.

Whole numbers and tidy ASCII are dealt with by the engine. Any other id is read here and joined
back, so no engine's idea of case, padding or a number's text decides who is who.
"""

from typing import NamedTuple

from gammatwo.schema import inferred
from gammatwo.schema.canonical import canonical_id, respells_ids
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import FIRST_READING
from gammatwo.sources.engine import FLOAT, TEXT, Engine, Field, choice
from gammatwo.sources.spellings import distinct_spellings

_TIDY = "^[!-~]+( [!-~]+)*$"
# The source's own columns are in scope beside these two.
_SPELLED, _CANONICAL = "gammatwo_spelled_id", "gammatwo_canonical_id"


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
    plus = "[+]?" * respells_ids(spelling)
    is_digits = dialect.matches(text, f"^{plus}[0-9]{{1,30}}$")
    is_word = (
        f"{dialect.matches(text, _TIDY)} AND NOT "
        f"({dialect.matches(f'lower({text})', f'^({special})$')})"
    )
    entries = []
    for spelled in distinct_spellings(
        engine, name, text, choice(is_digits, "FALSE", f"NOT ({is_word})")
    ):
        if spelled is not None and (key := _key(spelled, field, spelling)) is not None:
            entries.append(f"{spelled.encode().hex()}:{key.hex()}")
    forms = [f"{dialect.unhex} AS {column}" for column in (_SPELLED, _CANONICAL)]
    join = f"LEFT JOIN {dialect.table(entries, forms)} ids ON {text} = {_SPELLED}"
    word = f"regexp_replace(regexp_replace(lower({text}), '[.]0+$', ''), '^0+', '')"
    person = choice(is_word, word, _CANONICAL if entries else "NULL")
    digits = f"regexp_replace({text}, '^[+]?0*', '')"
    return Person(choice(is_digits, digits, person), join * bool(entries), is_rounded)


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
