"""These classes run the tuned method with R kept in full, one for each rule for its targets."""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from gammatwo._errors import BudgetExceeded
from gammatwo._types import Floats
from gammatwo.factorization.forms.block_form import FormUpdate
from gammatwo.factorization.forms.cell_form import CellForm
from gammatwo.factorization.pacing import TARGET_SLACK, Horizon, Pace, paced_update
from gammatwo.factorization.row_buffer import GrowingRows
from gammatwo.queries.batches import Batch


class _Tuned(ABC):
    def __init__(self, columns: int) -> None:
        self._form = CellForm.empty((columns,))
        self._rows = GrowingRows(columns)

    @abstractmethod
    def _update(self, query: Batch) -> FormUpdate[CellForm]: ...

    def push(self, query: Batch) -> Floats:
        if query.scales[0] == 0:
            return self._rows.times(np.zeros(query.shape))
        covered = self._update(query)
        form, mark = covered.form, self._rows.mark()
        try:
            for update in covered.updates:
                if update.step.ridge > 0:
                    self._rows.append_ridge(update.step.ridge)
                else:
                    self._rows.append(update.step.row[None])
            ell = self._rows.times(form.core.solve(query.dense()[0]))
        except BaseException:
            self._rows.rewind(mark)
            raise
        self._form = form
        return ell

    def right(self) -> Floats:
        return self._rows.dense()

    def largest_column(self) -> float:
        return math.sqrt(self._form.peak)


class FixedTarget(_Tuned):
    """Every ℓ has norm at most `target`, and no squared column norm passes `limit`."""

    def __init__(self, columns: int, target: float, limit: float) -> None:
        super().__init__(columns)
        self._target = target
        self._limit = limit

    def _update(self, query: Batch) -> FormUpdate[CellForm]:
        for slack in (0, TARGET_SLACK):
            covered = self._form.extended(query, self._target**2 * (1 + slack), self._limit)
            if covered is not None:
                return covered
        raise BudgetExceeded(
            f"Reaching target={self._target:g} for this row would take a column of R past norm "
            f"{math.sqrt(self._limit):g}. Nothing was changed. Use a larger target, or none."
        )


class Paced(_Tuned):
    """Columns have norm at most 1, and the target starts from the first row that is not zero."""

    def __init__(self, columns: int, horizon: Horizon) -> None:
        super().__init__(columns)
        self._horizon = horizon
        self._pace = Pace(budget=1.0, level=horizon.first_level)
        self._first_scale = 0.0

    def _update(self, query: Batch) -> FormUpdate[CellForm]:
        scale = self._first_scale or float(query.scales[0])
        extend, progress = partial(self._form.extended, query), self._horizon.progress(1, 1)
        come = None if progress is None else float(progress[0])
        covered, self._pace = paced_update(
            extend, self._form.peak, scale, self._pace, come, largest=query.scales[0]
        )
        self._horizon.asked += 1
        self._first_scale = scale
        return covered
