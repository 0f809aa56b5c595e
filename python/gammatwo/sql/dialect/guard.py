"""Only listed words may run in the sandbox, and nothing that could build a huge value.

The words are checked in the very text that runs. None of them reads a file, a setting, a table, the
clock or a random number, and none makes a list.
"""

import difflib
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from sqlglot import exp

from gammatwo.sql.dialect import sandbox
from gammatwo.sql.dialect.sandbox import Unrunnable
from gammatwo.sql.dialect.syntax import bare, is_constant, restored, shown, written

MOST_CHARACTERS_BUILT = 2000
_MOST_CHARACTERS_IN_ALL = 1 << 27
_ANY_NUMBER = 48
_FUNCTIONS = """
abs acos asin atan atan2 cbrt ceil ceiling cos cosh cot degrees even exp floor gcd greatest isfinite
isinf isnan lcm least ln log log10 log2 mod pi pow power radians round round_even sign sin sinh sqrt
tan tanh trunc coalesce ifnull nullif if try cast try_cast
ascii char_length character_length chr concat concat_ws contains ends_with format instr lcase left
len length lower lpad ltrim md5 position prefix printf regexp_extract regexp_full_match
regexp_matches regexp_replace repeat replace reverse right rpad rtrim split_part starts_with
strip_accents strlen strpos substr substring suffix translate trim ucase unicode upper
century date_add date_diff date_part date_sub date_trunc datediff datepart datetrunc day dayname
dayofmonth dayofweek dayofyear decade epoch extract isodow isoyear last_day make_date millennium
month monthname quarter strftime strptime time_bucket to_days to_months to_weeks to_years
try_strptime week weekday weekofyear year yearweek epoch_ms epoch_us to_hours to_minutes to_seconds
""".split()  # noqa: SIM905
_OTHER_WORDS = """
and as between both case distinct else end escape false for from ilike in interval is leading like
not null or then trailing true when
bigint boolean date decimal double hugeint int integer numeric real smallint text timestamp tinyint
int128 ubigint uinteger usmallint utinyint varchar
days dow doy hour hours minute minutes months quarters second seconds weeks years
microsecond microseconds millisecond milliseconds
""".split()  # noqa: SIM905
_WORDS = frozenset(_FUNCTIONS + _OTHER_WORDS)
_TOKEN = re.compile(
    r"'(?:[^']|'')*'|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|v\d+\b|"
    r"([a-z_]\w*'?|--|/\*|->|[^-+*/%<>=|&(), ])",
    re.ASCII | re.IGNORECASE,
)
_REPLACING = exp.Replace, exp.RegexpReplace
_BUILDING_TEXT = re.compile("pad|repe|repl|form|print|conc|strf")


def checked(node: Any, longest: Mapping[str, int], rows: int) -> tuple[str, int]:
    """Gives the text of an expression on v0, v1, ..., and from their bounds one on its length."""
    node = node.transform(_without_backtracking) if node.find(exp.Like, exp.ILike) else node
    text, lengths = written(node), [0]
    for word in _TOKEN.findall(text):
        if word and word.lower() not in _WORDS:
            raise unsupported(word)
    length = _length(node, longest, lengths)
    most = MOST_CHARACTERS_BUILT + 4 * max(longest.values(), default=0)
    if max(lengths) > most or max(lengths) * rows > _MOST_CHARACTERS_IN_ALL:
        raise ValueError(
            f"An expression could build text of {max(lengths):,} characters for each of {rows:,} "
            f"values. The limit is {most:,} each, and {_MOST_CHARACTERS_IN_ALL:,} in all."
        )
    return text, length


def value_of(constant: Any) -> Any:
    """Gives the value of an expression on no names, which may be infinite."""
    with explaining(constant):
        return _value_of(checked(constant, {}, 1)[0])


@lru_cache(maxsize=1024)
def _value_of(text: str) -> Any:
    return sandbox.run(f"SELECT {text}")[0][0][0]


def unsupported(word: str) -> ValueError:
    close = difflib.get_close_matches(word[:80].lower(), _FUNCTIONS, 1, 0.8)
    offer = f" Did you mean {close[0].upper()}?" if close else ""
    if word.lower().replace("_", "") in ("now", "currenttimestamp", "currentdate", "today"):
        offer = " Write the date out, or use CURRENT_DATE on a table with [time]."
    elif word.lower() == "time":
        offer = " For a time of day, use HOUR and MINUTE, or STRFTIME(ts, '%H:%M')."
    return ValueError(
        f"{word[:80].upper()} is not supported. An expression may use functions of numbers, text "
        f"and dates, but no list, file, setting, clock or random number.{offer}"
    )


@contextmanager
def explaining(node: Any) -> Iterator[None]:
    """Puts DuckDB's refusal beside what the analyst wrote."""
    try:
        yield
    except Unrunnable as error:
        cause = re.sub(r'"?\bv\d+\b"?', "a column", str(error))
        raise ValueError(
            f"{shown(restored(node))} cannot be worked out: {cause}. Check its types: text goes in "
            "'single quotes', a date is DATE '2020-01-31', and CAST converts."
        ) from None


def _length(node: Any, longest: Mapping[str, int], lengths: list[int]) -> int:
    """`lengths` gets the bound for every part."""
    if isinstance(node, exp.Var):
        return longest.get(node.name) or _ANY_NUMBER
    if isinstance(node, exp.Literal):
        return len(node.name)
    parts = {id(part): _length(part, longest, lengths) for part in node.iter_expressions()}
    length = max([_ANY_NUMBER, len(node.name), *parts.values()])
    if isinstance(node, exp.Repeat):
        length = parts[id(node.this)] * _count(node.args.get("times"))
    elif isinstance(node, exp.Pad):
        length = _count(node.expression)
    elif isinstance(node, _REPLACING):
        replacement = parts.get(id(node.args.get("replacement")), 0)
        length = (parts[id(node.this)] + 1) * (replacement + 1)
    elif isinstance(node, exp.Format):
        form = bare(node.this)
        if not form.is_string or re.search(r"\d{3}|\*|\{[^}]*\{", form.name):
            raise ValueError("A format must be plain 'text', with widths written out, under 100.")
        length = len(form.name) + (length + 400) * len(re.findall("[%{]", form.name))
    elif isinstance(node, exp.TimeToStr):
        length = 16 * parts.get(id(node.args.get("format")), 0)
    elif isinstance(node, exp.ConcatWs):
        length = sum(parts.values()) + len(parts) * parts[id(node.expressions[0])]
    elif isinstance(node, exp.DPipe | exp.Concat):
        length = sum(parts.values())
    elif isinstance(node, exp.Anonymous) and _BUILDING_TEXT.search(node.name.lower()):
        raise unsupported(node.name)  # in quotes, a name is not parsed as the function that it is
    lengths.append(length)
    return length


def _count(node: Any) -> int:
    if not isinstance(node := bare(node), exp.Literal) or not node.name.isdigit():
        raise ValueError("REPEAT, LPAD and RPAD need their count written out, as a whole number.")
    return int(node.name[:30])


def _without_backtracking(node: Any) -> Any:
    """DuckDB's LIKE takes time exponential in its wildcards, and its regular expressions do not."""
    like = node.this if isinstance(node, exp.Escape) else node
    if not isinstance(like, exp.Like | exp.ILike):
        return node
    pattern = _text_of(like.expression)
    escape = _text_of(node.expression) if like is not node else ""
    if pattern is None or escape is None or pattern.count("%") < 2:
        return node
    if len(escape) > 1:
        raise ValueError(f"ESCAPE takes one character, not {shown(node.expression)}.")
    marks = re.findall(f"{re.escape(escape)}.|." if escape else ".", pattern, re.DOTALL)
    wild = {"%": ".*", "_": "."}
    regex = "".join(wild.get(mark, f"\\x{{{ord(mark[-1]):x}}}") for mark in marks)
    flags = "(?is)" if isinstance(like, exp.ILike) else "(?s)"
    matches = exp.RegexpFullMatch(
        this=like.this.transform(_without_backtracking),
        expression=exp.Literal.string(flags + regex),
    )
    return exp.paren(exp.not_(matches)) if like.args.get("negate") else matches


def _text_of(pattern: Any) -> str | None:
    if (pattern := bare(pattern)).is_string:
        return str(pattern.name)
    if is_constant(pattern) and isinstance(text := value_of(pattern), str | None):
        return text
    raise ValueError(
        f"LIKE needs a pattern of text in 'single quotes', not {shown(pattern)}. For another "
        "column, use CONTAINS or STARTS_WITH."
    )
