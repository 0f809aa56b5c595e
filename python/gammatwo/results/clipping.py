"""The notes on what clipping did to a statement's aggregates."""

from collections.abc import Iterator

from gammatwo.results.display import percent
from gammatwo.sql.aggregates import Aggregate, CountDistinct, Quantile
from gammatwo.sql.dialect.syntax import readable
from gammatwo.sql.measured import Measured
from gammatwo.strategy.clipping.estimates import ClippedEstimator
from gammatwo.strategy.routes.estimators import Estimator

_LEAST_SHARE_NOTED = 0.01


def notes_on_clipping(measured: Measured, estimators: list[Estimator]) -> Iterator[str]:
    selected, unit = measured.selected, measured.selected.schema.unit
    for place, (written, call) in enumerate(zip(selected.node.calls, selected.calls, strict=True)):
        read = [x for each in measured.sets for x in estimators[each.spans[place]]]
        clipped = [x for x in read if isinstance(x, ClippedEstimator)]
        if note := _note(call.aggregate, clipped, unit is not None):
            yield f"{readable(written)}{note}"
        if (
            unit
            and unit.soft
            and isinstance(call.aggregate, CountDistinct)
            and call.aggregate.counted
        ):
            yield (
                f"{readable(written)} takes at most {unit.max_rows:,} value(s) from each person, "
                "by [unit] max_rows. Values that only a few people have may be left out."
            )


def _note(aggregate: Aggregate, clipped: list[ClippedEstimator], has_people: bool) -> str | None:
    if any(x.loss is None for x in clipped):
        return (
            " is NULL: too few people count towards it to tell its scale at this accuracy. Ask "
            "for more accuracy, or have the owner write hard bounds for its columns."
        )
    if (share := max((x.loss.share for x in clipped if x.loss), default=0)) <= _LEAST_SHARE_NOTED:
        return None
    whose = "The heaviest people" if has_people else "The largest values"
    fate = "Its interval allows for that."
    if not isinstance(aggregate, Quantile):
        fate = "That is put back by an estimate, and its error bar allows for it."
    advice = " With within in place of std, less is cut." * any(x.is_held for x in clipped)
    return f": {whose.lower()} were scaled down, which cut about {percent(share)}. {fate}{advice}"
