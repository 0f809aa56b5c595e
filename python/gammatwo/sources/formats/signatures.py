"""Files that are not text, known by their first bytes, and what to do with each."""

import re
from pathlib import Path

from gammatwo._packed import open_bytes

_EXPORT = "Export its table as CSV or Parquet."
_RENAME = "Give it a name that ends in {}."
_STORE = rb"SQLite format 3\0.{52}g2st"
_ASK = (
    "Run `gammatwo status` or `gammatwo query` on a table's store, and `gammatwo log` on a "
    "trial's. Here, give the file of data."
)
_KINDS = {
    _STORE: ("a gammatwo store, and holds no rows", _ASK),
    rb"gammatwo balancer \d": ("a saved gammatwo balancer", "Open it with Balancer.load."),
    rb"SQLite format 3\0": ("a SQLite database", _RENAME.format(".sqlite")),
    rb".{8}DUCK.\0": ("a DuckDB database", _RENAME.format(".duckdb")),
    rb"ARROW1\0\0|FEA1\0": ("an Arrow file", _RENAME.format(".arrow")),
    rb"PAR1\x15": ("a Parquet file", _RENAME.format(".parquet")),
    rb"<stata_dta>": ("a Stata file", _RENAME.format(".dta")),
    rb"\xd0\xcf\x11\xe0": ("an Office file", "If it is a spreadsheet, name it .xls."),
    rb"BZh\d1AY&SY": ("compressed", _RENAME.format(".bz2")),
    rb"\xfd7zXZ\0": ("compressed", _RENAME.format(".xz")),
    rb"\x28\xb5\x2f\xfd": ("compressed", _RENAME.format(".zst")),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive", "Unpack it first."),
    rb"\xff\xff\xff\xff..\0\0": ("an Arrow stream", _EXPORT),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS file", _EXPORT),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"ORC[\0-\x08\x11]": ("an ORC file", _EXPORT),
    rb"%PDF-\d": ("a PDF", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("an image", _EXPORT),
}
_NEVER_IN_A_NAME = re.compile(r"[\x01-\x08\x0e-\x19\x1b-\x1d\ue000-\uf8ff]")


def require_text(path: Path) -> None:
    start = _start(path)
    for signature, (kind, advice) in _KINDS.items():
        if re.match(signature, start, re.DOTALL):
            raise ValueError(f"{path} is {kind}. {advice}")


def require_no_store(path: Path) -> None:
    """A store is a SQLite database, and may be named as one."""
    if re.match(_STORE, _start(path), re.DOTALL):
        require_text(path)


def require_legible(names: list[str], path: Path) -> None:
    if _NEVER_IN_A_NAME.search("".join(names)):
        raise ValueError(
            f"{path} is not text, or of any other format that gammatwo reads. {_EXPORT} If it is "
            "text after all, set [source] encoding and delimiter."
        )


def _start(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read(512)
