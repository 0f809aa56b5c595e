"""The one id that stands for every way to write a person's. It depends on that id alone."""

import re

from gammatwo.schema import inferred
from gammatwo.schema.spelling import Spelling
from gammatwo.schema.text import FIRST_READING, WHITESPACE, folded


def canonical_id(text: str, spelling: Spelling) -> str | None:
    """Drops case, padding, Unicode spelling and the way that a number or a time is written.

    None names no person. Leading zeros are dropped, so the id 0 is the empty text.
    """
    if spelling.reading == FIRST_READING:
        spaced = text.strip(WHITESPACE + "\u200b\ufeff").replace("\t", " ").replace("\xa0", " ")
        key, missing = "".join(letter.lower()[0] for letter in spaced), {"nan"}
    else:
        key, missing = folded(text), inferred.MISSING
    if not key or key in missing:
        return None
    if respells_ids(spelling):
        number = inferred.plain_number(key)
        if spelling.is_frame and number is not None and number != number.to_integral_value():
            key = repr(float(number))  # A column of floats holds no more of its digits.
        key = inferred.shortest(key)
    return re.sub(r"[.]0+\Z", "", key).lstrip("0")


def respells_ids(spelling: Spelling) -> bool:
    """The first reading took +7 and 7 as two people, which is sound unless types are inferred."""
    return spelling.reading != FIRST_READING or spelling.is_frame
