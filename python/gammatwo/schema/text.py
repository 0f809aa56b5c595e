"""Text as people write it: its delimiters, its control characters and its numbers."""

import math
import re
import unicodedata
from typing import Any

# The rules of reading have versions. Stores of formats 1 and 2 keep the first, so that their counts
# stay as they were, except where those rules let one person move other people's rows.
FIRST_READING, LATEST_READING = 1, 2
EITHER_MARK = "either"  # With this decimal mark, 1.234 and 1,234 are both fractions.
SPACES = " "  # This delimiter is any run of spaces.
DELIMITERS = (",", ";", "\t", "|", SPACES)
WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))
_CONTROLS = "\0\x1a\x1f\ufeff"
_LONGEST_NUMBER = 400


class Ambiguous(ValueError):
    """A value has two readings, and `setting` decides between them."""

    def __init__(self, text: str, readings: str, setting: str) -> None:
        super().__init__(f"{text!r} could be {readings}")
        self.setting = setting


def has_controls(text: str) -> bool:
    return any(mark in text for mark in _CONTROLS + "\x1e")


def trimmed(text: str) -> str:
    return re.sub(f"[{_CONTROLS}]", "", text).replace("\x1e", "\n").strip()


def encodable(text: str) -> str:
    """Half of a surrogate pair would make a whole column unreadable."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def folded(text: str) -> str:
    """Drops case, padding and Unicode spelling from a name or a category."""
    visible = text.replace("\ufeff", "").replace("\u200b", "").replace("’", "'")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?", re.ASCII)
_COMMON_CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$")
_CODES = """
AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JPY KES
KRW KWD LKR MXN MYR NGN NOK NZD PHP PKR PLN QAR RMB RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND
ZAR kr Kr Fr zł Kč Ft lei Rs Rp TL руб грн 円 元 원
""".split()  # noqa: SIM905
_SIGNS = "".join(x for x in map(chr, range(0x20C1)) if unicodedata.category(x) == "Sc")
_ANY_CURRENCY = rf"(?:[A-Z]{{0,3}}[{_SIGNS}]|(?:{'|'.join(_CODES)})\.?)"
_AMOUNT = re.compile(
    rf"(?P<open>[-+(]?) ?(?P<before>{_ANY_CURRENCY}|%)? ?(?P<inner>[-+(]?) ?"
    rf"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9])?(?:[eE][+-]?[0-9]+)?|-)(?P<dash>[.,]-)? ?"
    rf"(?P<close>[-+)]?) ?(?P<after>{_ANY_CURRENCY}|%)? ?(?P<last>[-+)]?)"
)
_QUOTED = re.compile(r"""="(.*)"|'(.*)""")
_IN_LAKHS = re.compile(r"[1-9][0-9]?(,[0-9][0-9])+,[0-9]{3}(\.[0-9]*)?")
_HUGE = re.compile(r"[0-9]+(\.[0-9]*)?(e\+?[0-9]+)?", re.IGNORECASE)
_INFINITY = re.compile(r"([+-]?)(inf|infinity|∞)", re.IGNORECASE)


def parse_number(text: str, decimal: str | None = None, comma_expected: bool = False) -> Any:
    """Gives an int or a finite float, or None if `text` is no number.

    `decimal` pins the decimal mark. Otherwise either is read, and a lone mark before three digits
    is ambiguous unless it is the expected one: the comma if `comma_expected`, else the point.
    """
    if text.isascii() and text.isdigit() and len(text) < 19:
        return int(text)
    text = _COMMON_CURRENCY.sub(r"\1", folded(text).replace("−", "-"))
    if len(text) > _LONGEST_NUMBER:
        return None
    if text.startswith("(") and text.endswith(")"):
        text = "-" + _COMMON_CURRENCY.sub(r"\1", text[1:-1])
    if _ONE_GROUP.fullmatch(text):
        mark = text[-4]
        if decimal is None and (mark == ",") != comma_expected:
            raise Ambiguous(text, f"{text.replace(mark, '')} or a decimal fraction", "decimal")
        text = text.replace(mark, "." if decimal in (None, EITHER_MARK, mark) else "")
    elif (grouped := _GROUPED.fullmatch(text)) and grouped[2] != decimal:
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    if decimal != ".":
        text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        return None
    if len(text) < 20 and text.lstrip("+-").isdigit():
        return int(text)
    number = float(text)
    return number if math.isfinite(number) else None


def parse_amount(text: str, decimal: str | None, comma_expected: bool) -> Any:
    """Reads what `parse_number` refuses: any currency, a percent sign, a late sign or infinity.

    A percentage is the number before its sign, and a dash beside a currency is zero.
    """
    if len(text) > _LONGEST_NUMBER:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    text = text.translate({ord("−"): "-", ord("–"): "-", ord("’"): "'"})
    if quoted := _QUOTED.fullmatch(text):  # This keeps a spreadsheet from reformatting it.
        text = quoted[1] or quoted[2] or ""
    if infinite := _INFINITY.fullmatch(text):
        return -math.inf if infinite[1] == "-" else math.inf
    if (parts := _AMOUNT.fullmatch(text)) is None:
        return None
    signs = "".join(parts.group("open", "inner", "close", "last"))
    digits, units = parts["digits"], [x for x in parts.group("before", "after") if x]
    if signs not in ("", "+", "-", "()") or (len(units) > 1 and "%" in units):
        return None
    if digits == "-":
        return 0 if units and "%" not in units and not signs else None
    if _IN_LAKHS.fullmatch(digits) and decimal != ",":
        digits, decimal = digits.replace(",", ""), "."
    number = parse_number(digits, decimal, comma_expected)
    if number is None and _HUGE.fullmatch(digits):
        number = math.inf
    return -number if number and signs in ("-", "()") else number
