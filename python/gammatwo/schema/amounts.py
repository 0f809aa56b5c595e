"""Numbers as ledgers and spreadsheets show them: with a currency, a percent sign or a late sign."""

import math
import re
import unicodedata
from typing import Any

from gammatwo.schema.text import LONGEST_NUMBER, parse_number

_CODES = """
AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP GHS HKD HUF IDR ILS INR ISK JPY KES
KRW KWD LKR MXN MYR NGN NOK NZD PHP PKR PLN QAR RMB RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND
ZAR kr Kr Fr zł Kč Ft lei Rs Rp TL руб грн 円 元 원
""".split()  # noqa: SIM905
_SIGNS = "".join(x for x in map(chr, range(0x20C1)) if unicodedata.category(x) == "Sc")
_CURRENCY = rf"(?:[A-Z]{{0,3}}[{_SIGNS}]|(?:{'|'.join(_CODES)})\.?)"
_AMOUNT = re.compile(
    rf"(?P<open>[-+(]?) ?(?P<before>{_CURRENCY}|%)? ?(?P<inner>[-+(]?) ?"
    rf"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9])?(?:[eE][+-]?[0-9]+)?|-)(?P<dash>[.,]-)? ?"
    rf"(?P<close>[-+)]?) ?(?P<after>{_CURRENCY}|%)? ?(?P<last>[-+)]?)"
)
_QUOTED = re.compile(r"""="(.*)"|'(.*)""")
_IN_LAKHS = re.compile(r"[1-9][0-9]?(,[0-9][0-9])+,[0-9]{3}(\.[0-9]*)?")
_HUGE = re.compile(r"[0-9]+(\.[0-9]*)?(e\+?[0-9]+)?", re.IGNORECASE)
_INFINITY = re.compile(r"([+-]?)(inf|infinity|∞)", re.IGNORECASE)


def parse_amount(text: str, decimal: str | None, comma_expected: bool) -> Any:
    """Reads the numbers that `parse_number` refuses. The result may be infinite.

    A percentage is the number before its sign, and a dash beside a currency is zero.
    """
    if len(text) > LONGEST_NUMBER:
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
