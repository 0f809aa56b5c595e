"""A digest of a table's counts, which an engine can add up over its rows in any order.

It tells a store whether the data has changed. It is for the owner, and is not private.
"""

import hashlib
from enum import Enum

from gammatwo.tables.sources.engine import Dialect

_PRIME = 2**31 - 1
_PREFIX = "md5:"


class Fingerprint(Enum):
    HASHES = "the sum over rows of 60 bits of a hash of their cells"
    SQUARES = "the sum over rows of the square of a linear form in their cells; in older stores"

    @classmethod
    def like(cls, digest: str | None) -> "Fingerprint":
        return cls.HASHES if digest is None or digest.startswith(_PREFIX) else cls.SQUARES

    def total(self, dialect: Dialect, columns: int) -> str:
        """An aggregate over the cells c0, c1, ... and their counts n. Its parts add up."""
        cells = [f"c{axis}" for axis in range(columns)]
        if self is Fingerprint.HASHES:
            # PostgreSQL takes at most 100 arguments.
            parts = [
                f"concat_ws(',', {', '.join(cells[i : i + 50])})" for i in range(0, columns, 50)
            ]
            digits = f"substr(md5(concat_ws(',', {', '.join(parts)})), 1, 15)"
            return f"sum(CAST({dialect.from_hex.format(digits)} AS DECIMAL(38, 0)) * n)"
        terms = [
            f"({cell} % {_PRIME} + 1) * {pow(48271, 1000 + 7 * axis, _PRIME)} % {_PRIME}"
            for axis, cell in enumerate(cells)
        ]
        form = f"(({' + '.join(terms)}) % {_PRIME})"
        return f"sum({form} * {form} % {_PRIME} * (n % {_PRIME}) % {_PRIME})"

    def digest(self, rows: int, total: int) -> str:
        if self is Fingerprint.HASHES:
            return _PREFIX + hashlib.sha256(f"{rows},{total}".encode()).hexdigest()[:32]
        return hashlib.sha256(f"{rows},{total % _PRIME}".encode()).hexdigest()[:16]
