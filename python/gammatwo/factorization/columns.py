"""In the column model, columns of A arrive, and L may only gain columns."""

import threading

from gammatwo import _checks
from gammatwo._types import Floats
from gammatwo.factorization import proved, tuned
from gammatwo.factorization.forms.cell_form import MOST_CELLS
from gammatwo.queries.ranges import one_query


class ColumnFactorization:
    """Factors A = L R as the columns of A arrive. Every column of R has norm at most 1."""

    def __init__(self, n_rows: int, method: str = "tuned") -> None:
        rows = _checks.whole_number("n_rows", n_rows, 1, MOST_CELLS)
        _checks.one_of("method", method, ["tuned", "paper"])
        self._shape = (rows,)
        # This is the row model on Aᵀ, with the roles of the two norms exchanged.
        self._transposed: proved.Recorded | tuned.FixedTarget
        if method == "paper":
            proved.require_size(rows)
            self._transposed = proved.Recorded(proved.Doubling(c=None), rows)
        else:
            self._transposed = tuned.FixedTarget(rows, target=1.0, limit=float("inf"))
        self._lock = threading.Lock()

    def push(self, a: object) -> Floats:
        """Returns the r with left() @ r == a. To use it with a later L, pad it with zeros."""
        column = one_query(a, self._shape)
        with self._lock:
            return self._transposed.push(column)

    def left(self) -> Floats:
        """Returns a copy of L."""
        with self._lock:
            return self._transposed.right().T

    @property
    def value(self) -> float:
        """The value is the largest norm of a row of L."""
        with self._lock:
            return self._transposed.largest_column()
