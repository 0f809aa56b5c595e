"""One covered query on the cell form, or many covered ranges, without building a batch.

Whatever is not plainly valid is left unchecked, to take the long way and meet its errors.
"""

from enum import Enum, auto

import numpy as np

from gammatwo import _checks, _core
from gammatwo.factorization.forms.cell_form import CellForm
from gammatwo.queries.batches import CellValues
from gammatwo.queries.ranges import Range
from gammatwo.results.answers import Answer, Answers
from gammatwo.strategy.histogram import HistogramStrategy

_WHOLE = (int, np.integer)


class Miss(Enum):
    UNCHECKED = auto()
    UNCOVERED = auto()


def _readable(strategy: object, std: float | None) -> tuple[CellForm, CellValues, float] | None:
    """Gives the form, its estimate, and the std that is wanted of a query of scale 1."""
    if not (isinstance(strategy, HistogramStrategy) and strategy.estimates):
        return None
    form, wanted = strategy.form, strategy.pacing.shared.unit_std() if std is None else std
    if type(form) is not CellForm or type(wanted) not in (float, int):
        return None
    is_usable = _checks.SMALLEST <= wanted <= _checks.LARGEST
    return (form, strategy.estimates[form.block], wanted) if is_usable else None


def covered_ranges(strategy: object, Q: object, std: float | None) -> Answers | None:
    if type(Q) is not Range or (readable := _readable(strategy, std)) is None:
        return None
    (form, estimate, wanted), lo, hi = readable, Q.lo, Q.hi
    if not (type(lo) is type(hi) is np.ndarray and lo.dtype == hi.dtype == np.int64):
        return None
    if not (lo.shape == hi.shape == (lo.size,) and len(form.shape) == 1 and form.table):
        return None
    out = np.empty((2, len(lo)))
    is_covered = form.table.answer_ranges(estimate.summed, lo, hi, wanted**2, out)
    return Answers(out[0], out[1], True) if is_covered else None


def covered_answer(strategy: object, q: object, std: float | None) -> Answer | Miss:
    if (readable := _readable(strategy, std)) is None:
        return Miss.UNCHECKED
    form, estimate, wanted = readable
    if type(q) is Range and form.table is not None and len(form.shape) == 1:
        if not (isinstance(q.lo, _WHOLE) and isinstance(q.hi, _WHOLE)):
            return Miss.UNCHECKED
        lo, hi = int(q.lo), int(q.hi)
        if 0 <= lo < hi <= form.shape[0] and (variance := form.table.at_range(lo, hi)) <= wanted**2:
            return Answer(estimate.summed.at_range(lo, hi), variance**0.5, True)
    elif type(q) is np.ndarray and q.dtype == float and q.shape == estimate.flat.shape:
        scale = float(_core.row_scales(q[None])[0])
        if _checks.SMALLEST <= scale <= _checks.LARGEST:
            value, variance = float(q @ estimate.flat), float(form.core.variances(q[None])[0])
            if variance <= (wanted * scale if std is None else wanted) ** 2:
                return Answer(value, variance**0.5, True)
            return Miss.UNCOVERED
    return Miss.UNCHECKED
