"""SQL for the person whose row it is. The cap is only as good as this is.

It depends on the row's own id alone, and gives the same in every engine and locale. The engine
deals with whole numbers and tidy ASCII. Any other id is read in Python and joined back, so no
engine's idea of case, padding or a number's text can split one person into two.
"""

from collections.abc import Callable, Mapping

from gammatwo._sql import Dialect, choice

# The source's own columns are in scope beside these two.
_SPELLED, _CANONICAL = "gammatwo_spelled_id", "gammatwo_canonical_id"


def person_sql(
    dialect: Dialect,
    text: str,
    special: str,
    drops_plus: bool,
    canonical_ids: Callable[[str], Mapping[str, bytes]],
) -> tuple[str, str]:
    """Gives the person, or NULL for nobody, and the join that this needs after the source.

    An id that matches `special` in lower case is left to Python, however tidy it is.
    `canonical_ids` reads the ids that meet a condition, and leaves out those that name nobody.
    """
    is_digits = dialect.matches(text, f"^{'[+]?' * drops_plus}[0-9]{{1,30}}$")
    is_special = dialect.matches(f"lower({text})", f"^({special})$")
    is_word = f"{dialect.matches(text, '^[!-~]+( [!-~]+)*$')} AND NOT ({is_special})"
    others = canonical_ids(choice(is_digits, "FALSE", f"NOT ({is_word})"))
    entries = [f"{spelled.encode().hex()}:{key.hex()}" for spelled, key in others.items()]
    forms = [f"{dialect.unhex} AS {column}" for column in (_SPELLED, _CANONICAL)]
    join = f"LEFT JOIN {dialect.table(entries, forms)} ids ON {text} = {_SPELLED}"
    word = f"regexp_replace(regexp_replace(lower({text}), '[.]0+$', ''), '^0+', '')"
    person = choice(is_word, word, _CANONICAL if entries else "NULL")
    digits = f"regexp_replace({text}, '^[+]?0*', '')"
    return choice(is_digits, digits, person), join * bool(entries)
