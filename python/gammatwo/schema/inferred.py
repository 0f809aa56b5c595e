"""What a library that infers a column's type may turn each of its values into.

One person's value decides whether pandas, Polars or Arrow leave everybody else's as text. So the
text, and whatever it could have become, must be read as the same value.
"""

import math
import re
from datetime import UTC, datetime
from decimal import Context, Decimal

import numpy as np

# Arrow reads these as missing in any column but one of text.
MISSING = {"na", "n/a", "#na", "#n/a", "#n/a n/a", "null", "nan", "-nan"}
MISSING |= {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
# These are on lower case. SQL engines match them too, so they keep to the syntax that all know.
NUMBER = "[+-]?(([0-9]+([.][0-9]*)?|[.][0-9]+)(e[+-]?[0-9]{1,4})?|inf|infinity)|0x[0-9a-f]{1,16}"
TIME = "[0-9]{4}-[0-9][0-9]-[0-9][0-9]([t ][0-9][0-9][0-9:.,+ z-]*)?|[0-9][0-9]:[0-9][0-9]:00"
_NUMBER, _TIME = re.compile(NUMBER), re.compile(TIME)
_MOST_DIGITS = 400
_EXACT = Context(_MOST_DIGITS)
_MOST_ZEROS = 40
MOST_CHARACTERS_MEANT = 11


def plain_number(text: str) -> Decimal | None:
    """Gives the number, which may be infinite, if a library would read the text as one."""
    if len(text := text.strip().lower()) > _MOST_DIGITS or not _NUMBER.fullmatch(text):
        return None
    return Decimal(int(text, 16) if text.startswith("0x") else text)


def shortest(text: str) -> str:
    """Gives one spelling for all those of a number, truth value or time. Other text is kept."""
    lower = text.strip().lower()
    if (number := plain_number(lower)) is not None:
        number = _EXACT.plus(number.normalize(_EXACT))  # Adding zero drops the sign of −0.
        return format(number, "f" if abs(number.adjusted()) < _MOST_ZEROS else "e").lower()
    if lower in ("true", "false"):
        return lower
    if not _TIME.fullmatch(lower):
        return text
    if lower[2] == ":":
        return lower.removesuffix(":00")
    try:
        instant = datetime.fromisoformat(lower.upper())
        instant = instant.astimezone(UTC).replace(tzinfo=None) if instant.tzinfo else instant
    except (ValueError, OverflowError):
        return text
    return str(instant).removesuffix(" 00:00:00")


def as_meant(number: float) -> float:
    """A fraction in single precision stands for its shortest spelling, however it was widened."""
    is_suspect = 1e-4 < abs(number) < 1e7 and len(repr(number)) > MOST_CHARACTERS_MEANT
    is_single = is_suspect and float(np.float32(number)) == number
    return float(str(np.float32(number))) if is_single else number


def narrowed(number: float) -> list[float]:
    """Rounds to single and half precision, where that gives a fraction that nobody would write.

    A value equal to one of these stands for `number`, whatever type it has been widened to.
    """
    with np.errstate(over="ignore"):
        found = [float(kind(number)) for kind in (np.float32, np.float16)]
    return [x for x in found if math.isfinite(x) and x % 1 and float(f"{x:.9g}") != x != number]
