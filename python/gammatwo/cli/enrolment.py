"""The rows that `balance` enrols: those of each file in turn, less totals and footnotes."""

from collections import Counter
from pathlib import Path

from gammatwo._files import scheme_of
from gammatwo.cli.non_units import without_non_units
from gammatwo.cli.whole_rows import Rows, whole_rows
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import Schema
from gammatwo.sources.formats.files import files_of, partitions_of


def files_to_enrol(source: Path) -> list[Path]:
    if scheme := scheme_of(source):
        raise ValueError(f"{scheme}:// cannot be read. Download the file, and give its path.")
    return files_of(source)


def rows_to_enrol(source: Path, files: list[Path], schema: Schema, id_name: str | None) -> Rows:
    parts = []
    for file in files:
        part = without_non_units(whole_rows(file, schema), schema, id_name)
        given = {k: x for k, x in partitions_of(file, source).items() if k not in part.header}
        header, rows = part.header + list(given), [[*row, *given.values()] for row in part.rows]
        positions([column.name for column in schema.columns], header, str(file))
        findings = [f"{file}: " * (len(files) > 1) + finding for finding in part.findings]
        parts.append(Rows(header, rows, part.spelling, findings))
        if part.spelling != parts[0].spelling:
            raise ValueError(f"{file} and {files[0]} differ in format or delimiter. Give one kind.")
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[Rows]) -> Rows:
    """Columns are matched by name, and a file that lacks one leaves it blank."""
    names: dict[tuple[str, int], str] = {}
    for part in parts:
        for key, name in zip(_keys(part.header), part.header, strict=True):
            names.setdefault(key, name)
    rows = []
    for part in parts:
        keys = _keys(part.header)
        rows += [list(map(dict(zip(keys, row, strict=True)).get, names)) for row in part.rows]
    findings = [finding for part in parts for finding in part.findings]
    return Rows(list(names.values()), rows, parts[0].spelling, findings)


def _keys(header: list[str]) -> list[tuple[str, int]]:
    """Pairs each name with how often it has come before."""
    seen: Counter[str] = Counter()
    keys = []
    for key in map(name_key, header):
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys
