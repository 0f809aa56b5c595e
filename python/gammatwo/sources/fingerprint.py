"""A digest of a table's counts, which an engine can add up over its rows in any order.

It tells a store whether the data has changed. It is for the owner, and is not private.
"""

import hashlib
from enum import Enum

from gammatwo._sql import Dialect

_PRIME = 2**31 - 1


class Fingerprint(Enum):
    """Each value starts the digests of its kind. New stores have the first."""

    ROWS = "rows:"  # the sum over rows of 60 bits of a hash of their cells, numbers and person
    CELLS = "md5:"  # the same, of their cells alone
    SQUARES = ""  # the sum over rows of the square of a linear form in their cells

    @classmethod
    def like(cls, digest: str | None) -> "Fingerprint":
        return next(kind for kind in cls if digest is None or digest.startswith(kind.value))

    def total(self, dialect: Dialect, cells: list[str], others: list[str]) -> str:
        """Gives an aggregate over rows with counts n. Its values on parts of the table add up."""
        if self is not Fingerprint.SQUARES:
            hashed = cells + others * (self is Fingerprint.ROWS)
            # PostgreSQL takes at most 100 arguments.
            parts = [
                f"concat_ws(',', {', '.join(hashed[i : i + 50])})"
                for i in range(0, len(hashed), 50)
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
        if self is not Fingerprint.SQUARES:
            return str(self.value) + hashlib.sha256(f"{rows},{total}".encode()).hexdigest()[:32]
        return hashlib.sha256(f"{rows},{total % _PRIME}".encode()).hexdigest()[:16]
