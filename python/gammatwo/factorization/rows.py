"""In the row model, rows of Q arrive, and R may only gain rows."""

import math
import threading

import numpy as np

from gammatwo import _checks
from gammatwo._types import Floats
from gammatwo.factorization import proved, tuned
from gammatwo.factorization.forms.cell_form import MOST_CELLS
from gammatwo.factorization.pacing import Horizon
from gammatwo.queries.ranges import one_query


class RowFactorization:
    """Factors Q = L R as the rows of Q arrive. Every column of R has norm at most 1.

    With a `target`, every ℓ has norm at most that, or `push` raises BudgetExceeded and changes
    nothing. Without one, no row is refused and the norms rise as they must; `expected_queries`,
    a guess at the number of rows, usually keeps them lower.

    `method` is "tuned", "paper" or "nets". The paper's doubling takes `c` (default 0.5). The nets
    take Boolean rows with a promised `shatter_exponent` (default 2); with `max_queries` their bound
    is in the number of rows, and without it in the number of columns.
    """

    def __init__(
        self,
        n_columns: int,
        target: float | None = None,
        method: str = "tuned",
        *,
        c: float | None = None,
        shatter_exponent: float | None = None,
        max_queries: int | None = None,
        expected_queries: int | None = None,
    ) -> None:
        columns = _checks.whole_number("n_columns", n_columns, 1, MOST_CELLS)
        bound = math.inf if target is None else _checks.positive("target", target)
        construction = proved.construction_for(method, columns, c, shatter_exponent, max_queries)
        horizon = Horizon(expected_queries)
        if horizon.expected and (construction is not None or target is not None):
            raise ValueError("expected_queries needs method='tuned' and no target. Leave one out.")
        self._shape = (columns,)
        self._method: proved.Recorded | tuned.Paced | tuned.FixedTarget
        if construction is not None:
            self._method = proved.Recorded(construction, columns, bound)
        elif target is None:
            self._method = tuned.Paced(columns, horizon)
        else:
            self._method = tuned.FixedTarget(columns, bound, limit=1.0)
        self._value = 0.0
        self._lock = threading.Lock()

    def push(self, q: object) -> Floats:
        """Returns the ℓ with ℓ @ right() == q. To use it with a later R, pad it with zeros."""
        query = one_query(q, self._shape)
        with self._lock:
            ell = self._method.push(query)
            self._value = max(self._value, float(np.linalg.norm(ell)))
        return ell

    def right(self) -> Floats:
        """Returns a copy of R."""
        with self._lock:
            return self._method.right()

    @property
    def value(self) -> float:
        """The value is the largest norm of an ℓ so far."""
        return self._value
