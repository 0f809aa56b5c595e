"""One covered query on the cell form, without building a batch.

Whatever is not plainly valid is left unchecked, to take the long way and meet its errors.
"""

from enum import Enum, auto

import numpy as np

from gammatwo import _checks, _core
from gammatwo.forms.cell_form import CellForm
from gammatwo.privacy.answers import Answer
from gammatwo.privacy.release import Release, TunedRelease
from gammatwo.queries.ranges import Range

_WHOLE = (int, np.integer)


class Miss(Enum):
    UNCHECKED = auto()
    UNCOVERED = auto()


def covered_answer(release: Release, q: object, std: float | None) -> Answer | Miss:
    if not (isinstance(release, TunedRelease) and release.estimates):
        return Miss.UNCHECKED
    form, wanted = release.form, release.pace.unit_std() if std is None else std
    if type(form) is not CellForm or type(wanted) not in (float, int):
        return Miss.UNCHECKED
    if not _checks.SMALLEST <= wanted <= _checks.LARGEST:
        return Miss.UNCHECKED
    estimate = release.estimates[form.block]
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
