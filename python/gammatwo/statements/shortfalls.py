"""A result that is not all `within` the share asked for says so, with the cause and the fix."""

from collections.abc import Callable

import numpy as np

from gammatwo._types import Ints
from gammatwo.results.accuracy import Judged, Verdict
from gammatwo.results.display import percent, stated
from gammatwo.results.frame import DOUBTFUL, numbers


def notes_on_accuracy(
    verdict: Verdict,
    noted: Ints,
    within: float,
    ceiling: tuple[float, str] | None,
    cost_of: Callable[[float], float],
) -> list[str]:
    """The `noted` rows have a note already. `ceiling` has a share and what it is a share of.

    `cost_of` gives the share of the whole budget that a std would take on its own.
    """
    asked, notes = stated(within), []
    rule = "Nothing new can be measured for you until the owner allows it."
    if ceiling is not None:
        rule = (
            f"One statement may take at most {stated(ceiling[0])} of what is left of {ceiling[1]}."
        )
    if short := [x for x in verdict.shown if _is_short(x).any()]:
        reached = ", and ".join(f"{x.column.name} is {_reached(x, _is_short(x))}" for x in short)
        std = min(x.column.std * x.factors[_is_short(x)].min() for x in short)
        fix = "Ask for less accuracy, or about more rows at a time."
        if std > 0 and (cost := cost_of(std)) < 1:
            fix = f"A std of about {std:.3g} would do it, for up to {percent(cost)} of the budget."
        notes.append(f"The ceiling stopped this short of {asked}: {reached}. {rule} {fix}")
    for each in verdict.shown:
        name, is_null = each.column.name, np.isnan(numbers(each.column.values))
        if zeros := np.count_nonzero(each.counts & each.misses & _is_unsure(each)):
            notes.append(
                f"{name} is not within {asked} in {zeros:,} row(s), where it or its count is "
                "within noise of zero. No more was spent on what may be nothing. Give a std to "
                "look closer."
            )
        elif verdict.steps and (is_null & (each.column.standing >= DOUBTFUL)).any():
            notes.append(f"{name} has NULL where too few rows count to be within {asked}.")
        if (is_rough := each.counts & each.misses & (each.factors == 1)).any():
            notes.append(
                f"{name} is {_reached(each, is_rough)}, and not {asked}, since the schema tells "
                "values apart no more finely."
            )
    if verdict.steps and not notes and not any(x.counts.any() for x in verdict.shown):
        notes.append(
            f"The groups' values could not be brought within {asked}. {rule} Ask about fewer "
            "groups, or give a std to look closer."
        )
    if verdict.shown:
        is_exempt = np.any([x.misses & ~x.counts for x in verdict.shown], axis=0)
        is_exempt[noted] = False
        if exempt := np.count_nonzero(is_exempt):
            notes.append(
                f"{exempt:,} of the {len(is_exempt):,} row(s) are not within {asked}, since groups "
                "with under a hundredth of the rows, or near empty, do not set the accuracy."
            )
    return notes


def _is_unsure(of: Judged) -> np.ndarray:
    return np.asarray(of.is_unsure & (of.column.standing != DOUBTFUL) & (of.factors < 1))


def _is_short(of: Judged) -> np.ndarray:
    return np.asarray((of.factors < 1) & ~_is_unsure(of))


@np.errstate(all="ignore")
def _reached(of: Judged, rows: np.ndarray) -> str:
    worst = float((of.margins / of.sizes)[rows].max())
    return f"within {stated(worst)} at worst" if worst < 10 else "mostly noise in some rows"
