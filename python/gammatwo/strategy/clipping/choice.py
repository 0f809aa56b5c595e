"""Which clipping a sum takes: it rents its own until sharing one would have paid.

The choice rests on statements, and on counts that earlier requests paid for.
"""

from collections.abc import Iterable

from gammatwo.queries.clipping import Clipping
from gammatwo.strategy.clipping.bounds import Counts
from gammatwo.strategy.clipping.plans import Choice, ClippedPlans

# Prices are in sums that were no more exact than a shared clipping would have been. Sharing also
# widens the error of a condition that favours heavy people, which counts where no std is stated.
_PRICE, _PRICE_IF_STATED = 5.0, 3.0
_FEW_STATEMENTS = 16  # The price falls when more than these are expected.
_RENT_UNSEEN = 1 / 8


def chosen(
    plans: ClippedPlans,
    earlier: Iterable[Clipping],
    counts: Counts,
    std: float,
    is_stated: bool,
    expected: int,
) -> Choice:
    """A clipping with half the bound has a quarter of the variance, so it pays a quarter's rent.

    If the std `is_stated`, a bound below the guide saves nothing, and only one above it counts.
    """

    def octave_of(clipping: Clipping) -> int | None:
        """Rough counts cannot tell where a finer measurement would put its bound."""
        if (norms := counts.norms(clipping)) is None:
            return None
        best = norms.best_octave(max(std, counts.std(clipping) / 2))
        return max(best, 0) if is_stated else best

    own, *others = plans.choices
    if not others or plans.tests_its_amount:
        return own
    plain = others[-1].clipping
    alike = [x for x in earlier if x[:2] == plain[:2] and x != plain and x.total != "people"]
    most = octave_of(plain)
    is_even = most is not None and most <= 0
    for choice in reversed(others):
        shared = choice.clipping
        finer = [octave_of(x) for x in alike if x != shared and shared.keys in ((), x.keys)]
        if (its := octave_of(shared)) is None:  # It lies between the plain one and those.
            near = [*finer, None if most is None else most - 1]
            its = max((x for x in near if x is not None), default=None)
        unseen = 1.0 if is_stated else _RENT_UNSEEN
        rent = sum(unseen if x is None or its is None else 4.0 ** min(x - its, 0) for x in finer)
        rent += is_even  # Where nobody is past the guide, its own clipping would gain little.
        if rent * max(expected / _FEW_STATEMENTS, 1) >= (_PRICE_IF_STATED if is_stated else _PRICE):
            return choice
    return own
