"""A prepared statement with its last output, which stands until a block that it read changes."""

import operator
from collections.abc import Callable
from typing import Generic, NamedTuple

from gammatwo.queries.linear import LinearQuery
from gammatwo.results.result import Result, with_extras
from gammatwo.statements.statement import Output, Statement
from gammatwo.strategy.clipping.estimates import paced_variance, stated_variance
from gammatwo.strategy.interface import SubBudget
from gammatwo.strategy.routes.estimates import Estimates
from gammatwo.strategy.routes.estimators import Estimator
from gammatwo.strategy.table import Plans, TableReader


class _Last(NamedTuple):
    stamp: int
    estimators: list[Estimator]
    worst: float  # This is the largest variance, which a std must allow.
    worst_unit: float  # This is the same as pacing sees it, where a person moves each query by 1.
    output: Output


class Settled(NamedTuple):
    """A statement was asked `within` a share, and had no more to measure."""

    key: tuple[int, float | None, SubBudget | None]  # the form's stamp, the share and the payer
    output: Output


class PreparedStatement(Generic[Plans]):
    __slots__ = ("_last", "plans", "settled", "size", "statement", "unit_cost")

    def __init__(
        self, prepare: Callable[[LinearQuery], Plans], sql: str, statement: Statement
    ) -> None:
        self.statement = statement
        self.plans = list(map(prepare, statement.queries))
        self._last: _Last | None = None
        self.settled: Settled | None = None
        self.unit_cost: float | None = None  # It costs this at a std of 1, on a new table.
        self.size = 10_000 + 400 * len(sql) + 500 * statement.most_rows
        self.size += sum(plans.bytes_kept() for plans in self.plans)

    def last_result(
        self, strategy: TableReader[Plans], std: float | None, payer: SubBudget | None
    ) -> Result | None:
        """Gives the last result, if nothing has been measured since and it is accurate enough."""
        if (last := self._last) is None or last.stamp != strategy.form.stamp:
            return None
        if std is not None:
            return self.result(last.output, True) if last.worst <= std * std else None
        is_met = not self.plans or last.worst_unit <= strategy.unit_variance(self.plans, payer)
        return self.result(last.output, True) if is_met else None

    def output(self, estimators: list[Estimator], estimates: Estimates) -> Output:
        """The very estimators that were used before give the same values."""
        if (last := self._last) and all(map(operator.is_, estimators, last.estimators)):
            last = last._replace(stamp=estimates.form.stamp)
        else:
            worst = max(map(stated_variance, estimators), default=0.0)
            unit = max(map(paced_variance, estimators), default=0.0)
            output = self.statement.output(estimators, estimates)
            last = _Last(estimates.form.stamp, estimators, worst, unit, output)
        self._last = last
        return last.output

    def result(self, output: Output, is_free: bool) -> Result:
        rows = list(map(dict.copy, output.rows))
        result = Result(self.statement.columns.copy(), rows, is_free, output.notes.copy())
        through = self.statement.through
        return with_extras(result, output.intervals, through, output.faint, output.warnings)
