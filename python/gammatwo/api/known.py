"""A compiled statement with its last answer, which stands until a block that it read changes."""

import operator
from collections.abc import Callable
from typing import NamedTuple

from gammatwo.statements.statement import Output, Statement
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator, Readable
from gammatwo.strategy.routes.plans import CandidatePlans
from gammatwo.strategy.time.routes import TimedPlans


class Standing(NamedTuple):
    """What has been measured, and the variance that is wanted."""

    noisy: Estimates
    target: float
    is_paced: bool
    paced_target: Callable[[CandidatePlans], float] | None = (
        None  # if it depends on the term's periods
    )

    def target_for(self, plans: CandidatePlans) -> float:
        """Pacing gives each term the same cost: one that a person moves less is more accurate."""
        target = self.paced_target(plans) if self.paced_target else self.target
        return target * plans.query.sensitivity**2 if self.is_paced else target

    def estimators(self, known: "Known") -> list[Estimator] | None:
        """None unless it is covered."""
        estimators = [self.noisy.form.estimator(x, self.target_for(x)) for x in known.plans]
        return list(filter(None, estimators)) if all(estimators) else None


class _Answered(NamedTuple):
    stamp: int
    estimators: list[Estimator]
    worst_variances: tuple[float, float]  # against a std, and against the pace
    output: Output


class Known:
    __slots__ = ("_answered", "plans", "size", "statement")

    def __init__(self, sql: str, statement: Statement) -> None:
        self.statement = statement
        self.plans = [
            TimedPlans(x, x.timing) if x.timing else CandidatePlans(x) for x in statement.queries
        ]
        self._answered: _Answered | None = None
        self.size = 10_000 + 400 * len(sql) + 500 * statement.most_rows
        self.size += sum(plans.bytes_kept() for plans in self.plans)

    def standing_output(self, form: Readable, target: float, is_paced: bool) -> Output | None:
        """The last one, if it would be made again."""
        if (answered := self._answered) is None or answered.worst_variances[is_paced] > target:
            return None
        if answered.stamp != form.stamp:
            return None
        return answered.output

    def output(self, estimators: list[Estimator], noisy: Estimates) -> Output:
        """A reading that is the very one used before has the same values."""
        earlier, form = self._answered, noisy.form
        if earlier is not None and all(map(operator.is_, estimators, earlier.estimators)):
            worst, output = earlier.worst_variances, earlier.output
        else:
            pairs = [
                (x.worst, x.worst / plans.query.sensitivity**2)
                for x, plans in zip(estimators, self.plans, strict=True)
            ]
            plain, paced = map(max, zip((0.0, 0.0), *pairs, strict=True))
            worst, output = (plain, paced), self.statement.output(estimators, noisy)
        self._answered = _Answered(form.stamp, estimators, worst, output)
        return output
