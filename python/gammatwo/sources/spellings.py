"""The different ways in which a column's values are written, fetched to be read one by one."""

from datetime import UTC

from gammatwo._sql import Dialect, choice
from gammatwo.schema.dates import ZONED_TIME
from gammatwo.schema.spelling import Spelling
from gammatwo.sources.engine import Engine

MOST_SPELLINGS = 5_000_000
_HOUR, _SIXTY = "[Tt ][0-9][0-9]?", "[0-5][0-9]"
_SECONDS = f"(?::(?:{_SIXTY}|60)(?:[.,][0-9]+)?)?"


def distinct_spellings(engine: Engine, name: str, text: str, condition: str) -> list[str | None]:
    rows = engine.run(
        f"SELECT DISTINCT {text} FROM {engine.relation} WHERE {condition} "
        f"LIMIT {MOST_SPELLINGS + 1}"
    )
    if len(rows) > MOST_SPELLINGS:
        raise ValueError(
            f"{name} has more than {MOST_SPELLINGS:,} different values in text. "
            "Store it as numbers or dates, in Parquet or a database."
        )
    return [spelled for (spelled,) in rows]


def has_zone(dialect: Dialect, text: str) -> str:
    return dialect.matches(f"lower({text})", ZONED_TIME)


def has_time(dialect: Dialect, text: str) -> str:
    """Midnight does not count as a time."""
    midnight = "[t ](0?0:00(:00([.,]0+)?)?|12:00(:00([.,]0+)?)? ?am)([^0-9:.,]|$)"
    is_midnight = dialect.matches(f"lower({text})", midnight)
    return f"{dialect.matches(text, f'{_HOUR}:{_SIXTY}')} AND NOT ({is_midnight})"


def without_time(dialect: Dialect, text: str, spelling: Spelling) -> str:
    """Times of day would make every spelling different. Only a change of zone needs the minute."""
    day = f"regexp_replace({text}, '[T ][0-9][0-9]?:[0-9][0-9].*', '')"
    return _unless_moved(dialect, text, spelling, _to_the_minute(dialect, text), day)


def to_the_hour(dialect: Dialect, text: str, spelling: Spelling) -> str:
    """Drops the minutes and seconds, which `past_the_hour` gives, so that spellings are few."""
    hour = f"regexp_replace({text}, '({_HOUR}):{_SIXTY}{_SECONDS}', '{dialect.first_group}:00')"
    return _unless_moved(dialect, text, spelling, _to_the_minute(dialect, text), hour)


def past_the_hour(dialect: Dialect, text: str, spelling: Spelling) -> str:
    """The result is in microseconds. A leap second stays in its minute."""

    def part(pattern: str, form: str = "{}") -> str:
        digits = f"NULLIF({dialect.regex_group.format(text, f'^[^:]*{_HOUR}:{pattern}')}, '')"
        return f"COALESCE(CAST({form.format(digits)} AS {dialect.double}), 0)"

    minutes = _unless_moved(dialect, text, spelling, "0", part(f"({_SIXTY})"))
    seconds = f"LEAST({part(f'{_SIXTY}:({_SIXTY}|60)')}, 59)"
    fraction = part(f"{_SIXTY}:(?:{_SIXTY}|60)[.,]([0-9]+)", "rpad({}, 6, '0')")
    return f"((60 * {minutes} + {seconds}) * 1000000 + {fraction})"


def _to_the_minute(dialect: Dialect, text: str) -> str:
    return f"regexp_replace({text}, '({_HOUR}:{_SIXTY}){_SECONDS}', '{dialect.first_group}')"


def _unless_moved(dialect: Dialect, text: str, spelling: Spelling, moved: str, usual: str) -> str:
    """`moved` is for a time that is written in one zone and read in another."""
    if spelling.time_zone is None:
        return usual
    is_moved = has_zone(dialect, text)
    if spelling.time_zone is UTC:
        is_moved += f" AND NOT ({dialect.matches(text, '(Z|[+]00:?00)$')})"
    return choice(is_moved, moved, usual)
