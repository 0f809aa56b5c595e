"""Which files a path stands for, and the format of each."""

import glob
import os
import re
from enum import Enum, auto
from pathlib import Path
from urllib.parse import unquote

from gammatwo import _packed
from gammatwo._files import open_text
from gammatwo.schema import text
from gammatwo.schema.schema import Schema
from gammatwo.sources.formats import signatures

MOST_FILES = 100_000
_PARQUET = b"PAR1"
_IN_A_FOLDER = (".parquet", ".parq", ".pq", ".csv", ".tsv", ".jsonl", ".ndjson")


class Format(Enum):
    DELIMITED = auto()
    PARQUET = auto()
    SPREADSHEET = auto()
    JSON = auto()
    FEATHER = auto()
    STATA = auto()
    SQLITE = auto()
    DUCKDB = auto()


# The first bytes of a text file can be somebody's value, so the name must agree with them.
_SIGNS = {
    Format.SPREADSHEET: ("xlsx xlsm xlsb xls ods", rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
    Format.FEATHER: ("feather arrow ipc", rb"ARROW1|FEA1"),
    Format.STATA: ("dta", rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01"),
    Format.SQLITE: ("db db3 sqlite sqlite3", rb"SQLite format 3\0"),
    Format.DUCKDB: ("db ddb duckdb", rb"(?s).{8}DUCK"),
}


def format_of(path: Path, schema: Schema) -> Format:
    suffix = _packed.inner_name(path).suffix.lower()[1:]
    with _packed.open_bytes(path) as file:
        start = file.read(16)
    signatures.require_no_store(path)
    for kind, (suffixes, mark) in _SIGNS.items():
        if suffix in suffixes.split() and re.match(mark, start):
            return kind
    if suffix in ("jsonl", "ndjson", "json"):
        with open_text(path, schema.source.encoding) as lines:
            top = lines.read(1 << 12).lstrip()
        is_first_reading = schema.source.reading == text.FIRST_READING
        if top[:1] in "{[" or ("\n{" in top if is_first_reading else suffix != "json"):
            return Format.JSON
        if top.startswith(("//", "/*", "```")) and not is_first_reading:
            raise ValueError(
                f"{path} is not JSON: it starts with a comment or a fence. Remove that."
            )
    if _packed.packing_of(path) is None:
        is_columnar = _is_parquet(path, schema)
    else:
        is_columnar = start.startswith(_PARQUET) and suffix == "parquet"
    return Format.PARQUET if is_columnar else Format.DELIMITED


def _is_parquet(path: Path, schema: Schema) -> bool:
    """In text with no header line, the first bytes are somebody's value, and prove nothing."""
    with path.open("rb") as file:
        if file.read(len(_PARQUET)) != _PARQUET:
            return False
        file.seek(-len(_PARQUET), os.SEEK_END)
        is_named_as_text = path.suffix.lower() in (".csv", ".tsv", ".txt")
        return schema.source.header is None or (file.read() == _PARQUET and not is_named_as_text)


def files_of(path: Path) -> list[Path]:
    """A path stands for itself, the data files within it, or those that match it as a pattern."""
    if path.is_dir():
        files = [x for x in path.rglob("*") if _is_data(x, x.relative_to(path))]
    elif path.exists() or not re.search(r"[*?\[]", str(path)):
        return [path]
    else:
        files = [x for x in map(Path, glob.glob(str(path), recursive=True)) if x.is_file()]  # noqa: PTH207
    if not files:
        raise FileNotFoundError(f"There is no CSV or Parquet file in {path}. Check the path.")
    if len(files) > MOST_FILES:
        raise ValueError(f"{path} has over {MOST_FILES:,} files. Join some of them first.")
    return sorted({file.resolve(): file for file in files}.values())


def partitions_of(file: Path, source: Path) -> dict[str, str | None]:
    """A folder within the source gives a column if it is named like year=2024."""
    shared = sum(a == b for a, b in zip(file.parts, source.parts, strict=False))
    pairs = (part.split("=", 1) for part in file.parts[shared:-1] if "=" in part)
    return {unquote(k): None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for k, v in pairs}


def _is_data(file: Path, within: Path) -> bool:
    is_hidden = any(part.startswith((".", "_")) and "=" not in part for part in within.parts)
    name = Path(file.stem) if file.suffix.lower() in _packed.MARKS else file
    return name.suffix.lower() in _IN_A_FOLDER and not is_hidden and file.is_file()
