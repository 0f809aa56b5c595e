"""JSON records: an object on each line, a list of objects, or indented ones in a row."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO

from gammatwo._files import open_text
from gammatwo.schema import text
from gammatwo.schema.names import name_key
from gammatwo.schema.schema import Schema
from gammatwo.sources.formats.nested import KEYS, Key, distinct_keys, leaves_of

_BETWEEN = re.compile(r"[\s,]*")
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[][{}]')
_UNREADABLE = ValueError, RecursionError, ArithmeticError
_key_of = lru_cache(1 << 12)(name_key)


def json_names(path: Path, schema: Schema) -> list[str]:
    """Lists the keys of a tenth or more of the records, for their owner to go through."""
    shapes = Counter(tuple(_keys(record)) for record in records_in(path, schema, []))
    if not (records := shapes.total()):
        raise ValueError(f"{path} has no JSON object. Put one on each line, or all in one list.")
    keys: Counter[str] = Counter()
    for shape, count in shapes.most_common():
        keys.update(dict.fromkeys(shape, count))
    least = max(records / 10, min(records, 2))
    return list(map(Key, distinct_keys(key for key, count in keys.items() if count >= least)))


def json_rows(path: Path, schema: Schema, findings: list[str]) -> Iterator[list[object]]:
    """Yields the schema's fields of each record. After the last, it adds to `findings`."""
    names, count = schema.fields(), 0
    wanted = set(names) - {KEYS}
    is_nested = schema.source.reading != text.FIRST_READING and "." in "".join(names)
    bad_lines: list[int] = []
    for record in records_in(path, schema, bad_lines):
        count += 1
        fields = leaves_of(record) if is_nested else record
        loose = {} if wanted <= fields.keys() else {_key_of(k): v for k, v in fields.items()}
        values = (
            json.dumps(_keys(record)) if x == KEYS else fields.get(x, loose.get(_key_of(x)))
            for x in names
        )
        yield [None if isinstance(x, dict | list) else x for x in values]
    if bad_lines:
        findings.append(
            f"{len(bad_lines):,} line(s) are not a JSON object, and are left out. The first is "
            f"line {bad_lines[0]:,}."
        )
    if count == 1 and any(isinstance(x, dict | list) for x in record.values()):
        findings.append(
            "The file is one JSON object, and so one row. If the records are within it, save "
            "their list alone, as pandas does with orient='records'."
        )


def _keys(record: dict[str, Any]) -> list[str]:
    return [text.encodable(k) for k, v in leaves_of(record).items() if not isinstance(v, list)]


def _number(spelled: str) -> Decimal | float:
    try:
        return Decimal(spelled)
    except ArithmeticError:  # Its exponent is huge.
        return float(spelled)


def records_in(path: Path, schema: Schema, bad_lines: list[int]) -> Iterator[dict[str, Any]]:
    """The writer's first marks tell the forms apart, and no value can stand before those."""
    is_first_reading = schema.source.reading == text.FIRST_READING
    decoder = json.JSONDecoder(parse_float=Decimal if is_first_reading else _number, parse_int=str)
    with open_text(path, schema.source.encoding, "\n") as file:
        top = file.read(1 << 12).lstrip()
    is_by_lines = top[:1] != "[" and (is_first_reading or not top.startswith(("{\n", "{\r")))
    # No value can hold a bare carriage return, so one ends a line too.
    with open_text(path, schema.source.encoding, "\n" if is_first_reading else None) as file:
        values = _by_lines(file, decoder) if is_by_lines else _in_a_row(file.read(), decoder, path)
        for value, line in values:
            if isinstance(value, dict):
                yield value
            elif value is not None:
                bad_lines.append(line)


def _by_lines(file: TextIO, decoder: json.JSONDecoder) -> Iterator[tuple[Any, int]]:
    for number, line in enumerate(file, start=1):
        try:
            yield decoder.decode(line) if line.strip() else None, number
        except _UNREADABLE:
            yield False, number


def _in_a_row(whole: str, decoder: json.JSONDecoder, path: Path) -> Iterator[tuple[Any, int]]:
    """Each value is decoded on its own, so one that is nested too deeply harms no other."""
    place, line, is_in_list = 0, 1, False
    while (gap := _BETWEEN.match(whole, place)) and (start := gap.end()) < len(whole):
        line += whole.count("\n", place, start)
        if whole[start] == ("]" if is_in_list else "["):
            place, is_in_list = start + 1, not is_in_list
            continue
        try:
            value, place = decoder.raw_decode(whole, start)
        except RecursionError:
            value, place = False, _end_of_value(whole, start)
        except json.JSONDecodeError as error:
            raise ValueError(f"{path} cannot be read as JSON: {error}.") from None
        yield value, line
        line += whole.count("\n", start, place)
    if is_in_list:
        raise ValueError(f"{path} cannot be read: its list has no end. Check that it is whole.")


def _end_of_value(whole: str, start: int) -> int:
    depth = 0
    for token in _TOKEN.finditer(whole, start):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if depth == 0:
            return token.end()
    return len(whole)
