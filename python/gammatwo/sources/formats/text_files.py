"""A delimited file as the table `source`, with the same fields by either of two readers.

One person's row can decide which is used, so they must agree on every file that both can read.
A blank field is NULL.
"""

import itertools
from collections.abc import Iterable
from operator import itemgetter

import duckdb
import numpy as np
from numpy.typing import NDArray

from gammatwo._packed import packing_of
from gammatwo.schema import text
from gammatwo.sources.formats.delimited import DelimitedFile
from gammatwo.sources.formats.parquet import as_pattern
from gammatwo.sources.formats.splitter import BLANKS

_BATCHES_AT_ONCE = 256
Columns = Iterable[NDArray[np.object_]]


def load_texts(
    connection: duckdb.DuckDBPyConnection, width: int, pieces: Iterable[Columns], form: str = "{}"
) -> None:
    """Makes the table `source` from arrays of text, each read by the SQL `form`."""
    names = [f"f{place}" for place in range(width)]
    connection.execute(f"CREATE TABLE source ({', '.join(f'{name} VARCHAR' for name in names)})")
    connection.execute("SET pandas_analyze_sample = 0")  # Every object is text.
    read = ", ".join(map(form.format, names))
    for columns in pieces:
        connection.register("piece", dict(zip(names, columns, strict=True)))
        connection.execute(f"INSERT INTO source SELECT {read} FROM piece")
    connection.unregister("piece")


def load_by_python(connection: duckdb.DuckDBPyConnection, file: DelimitedFile) -> None:
    batches = (
        [_cleaned(list(map(itemgetter(place), rows))) for place in file.places]
        for rows in filter(None, file.batches())
    )
    groups = iter(lambda: list(itertools.islice(batches, _BATCHES_AT_ONCE)), [])
    pieces = (map(np.concatenate, zip(*some, strict=True)) for some in groups)
    load_texts(connection, len(file.places), pieces, "NULLIF({}, '')")


def _cleaned(fields: list[str]) -> NDArray[np.object_]:
    whole = "".join(fields)
    if text.has_controls(whole) or text.encodable(whole) != whole:
        fields = [text.encodable(text.trimmed(field)) for field in fields]
    return np.fromiter(map(str.strip, fields), object, len(fields))


def load_by_duckdb(
    connection: duckdb.DuckDBPyConnection, file: DelimitedFile, merges: bool
) -> bool:
    """Gives False, and loads nothing, unless the file is plain and its rows are whole.

    Each row has a count n. It is 1, unless it `merges` equal rows.
    """
    if (plainness := file.plainness()) is None or (footer := file.footer(plainness)) is None:
        return False
    every = [f"a{place}" for place in range(len(file.header))]
    types = ", ".join(f"'{name}': 'VARCHAR'" for name in every)
    rows = (
        f"read_csv($path, columns = {{{types}}}, auto_detect = false, header = false, skip = "
        f"{file.lines_above}, delim = $delimiter, quote = '\"', escape = '\"', "
        "strict_mode = true, compression = $packing, hive_partitioning = false)"
    )
    given = {"path": as_pattern(file.path), "delimiter": file.delimiter}
    given["packing"] = "gzip" if packing_of(file.path) else "none"
    read = [every[place] for place in file.places]
    padding = f", '{text.WHITESPACE}'" * plainness.has_other_padding
    fields = [f"NULLIF(trim({x}{padding}), '') AS f{i}" for i, x in enumerate(read)]
    counted = f"SELECT {', '.join({*read})}, {'count(*)' if merges else 1} AS n FROM {rows}"
    select = f"SELECT {', '.join(fields)}, n FROM ({counted}{' GROUP BY ALL' * merges})"
    are_empty = " AND ".join(f"f{i} IS NULL" for i in range(len(read)))
    try:
        connection.execute(f"CREATE TABLE source AS {select}", given)
        lines = file.lines_above + (
            connection.sql("SELECT sum(n) FROM source").fetchall()[0][0] or 0
        )
        is_whole = 0 <= lines - plainness.lines <= plainness.empty_lines
        if not is_whole or file.spellings_of_name(_words_in_first_field(connection, file)):
            connection.execute("DROP TABLE source")  # The name may be a repeated header.
            return False
        if connection.execute(f"SELECT 1 FROM source WHERE {are_empty} LIMIT 1").fetchall():
            blanks = BLANKS.replace("\0", "")
            has_any = f"trim(concat({', '.join(every)}), '{blanks}') <> ''"
            again = select.replace(rows, f"{rows} WHERE {has_any}")
            connection.execute(f"CREATE OR REPLACE TABLE source AS {again}", given)
    except (duckdb.InvalidInputException, duckdb.ConversionException, duckdb.BinderException):
        connection.execute("DROP TABLE IF EXISTS source")
        return False
    _take_out(connection, [[row[place].strip() or None for place in file.places] for row in footer])
    return True


def _take_out(connection: duckdb.DuckDBPyConnection, rows: list[list[str | None]]) -> None:
    """Equal rows may have been merged, so each takes 1 from the count of one that is like it."""
    for row in rows:
        is_like = " AND ".join(f"f{place} IS NOT DISTINCT FROM ?" for place in range(len(row)))
        one = f"SELECT min(rowid) FROM source WHERE n > 0 AND {is_like}"
        connection.execute(f"UPDATE source SET n = n - 1 WHERE rowid = ({one})", row)
    if rows:
        connection.execute("DELETE FROM source WHERE n = 0")


def _words_in_first_field(connection: duckdb.DuckDBPyConnection, file: DelimitedFile) -> set[str]:
    """Numbers are left out, unless the column's own name ends in a digit."""
    is_word = "TRUE" if file.first_key[-1:].isdigit() else "right(f0, 1) NOT BETWEEN '0' AND '9'"
    words = connection.execute(f"SELECT DISTINCT f0 FROM source WHERE {is_word}").fetchall()
    return {word for (word,) in words if word is not None}
