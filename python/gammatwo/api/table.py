"""Private SQL on one table."""

import copy
import os
import warnings
from collections.abc import Iterable
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, cast, overload

from gammatwo import _checks
from gammatwo._errors import UnmatchedValues
from gammatwo._types import Ints
from gammatwo.api.options import Options
from gammatwo.api.stored import StoredSource, stored_schema
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.budget import GRID, Budget, Spend
from gammatwo.privacy.curator import Curator, loading
from gammatwo.privacy.journal import Journal
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.queries.axes import Axis
from gammatwo.results.result import Result
from gammatwo.schema.drafts import schema_or_draft
from gammatwo.schema.schema import Schema
from gammatwo.strategy.routes.table_form import TableForm, is_wide

if TYPE_CHECKING:
    from gammatwo.api.growing_desk import GrowingDesk
    from gammatwo.api.session import FixedDesk
    from gammatwo.sources.counts import Counts


class PrivateTable:
    """Answers SQL on `source` as statements arrive, within one privacy budget.

    `source` is the path of a file or folder, a pandas, Polars or Arrow frame, a PostgreSQL or Spark
    Connect URL, or a Spark session. `schema` is a dict or the path of a TOML file. Whatever it
    leaves open, or all of it, is found privately for a `schema_share` of the budget's rho, and
    printed. `unit` names the column of people, if one can have several rows. The budget and `store`
    are as for PrivateHistogram.

    `std` is in rows, and for a sum it scales with the largest magnitude summed. With it, every
    aggregate is at least that accurate, or BudgetExceeded is raised and nothing is spent. Without
    it, the budget is paced so that no statement is refused; `expected_queries`, a guess at how many
    such statements will come, usually makes them more accurate.
    """

    def __init__(
        self,
        source: object,
        schema: object = None,
        epsilon: float | None = None,
        delta: float = 1e-6,
        *,
        rho: float | None = None,
        neighbours: str = "add_remove",
        store: str | os.PathLike[str] | None = None,
        expected_queries: int | None = None,
        unit: str | None = None,
        schema_share: float = 0.1,
    ) -> None:
        from gammatwo.api.creation import Charter, founded  # loads DuckDB

        share, expected = (
            _checks.probability("schema_share", schema_share),
            Horizon(expected_queries).expected,
        )
        charter = Charter(epsilon, delta, rho, neighbours, share, expected or None)
        self._start(
            *founded(source, schema_or_draft(schema, unit), charter, store), expected_queries
        )

    @classmethod
    def open(cls, store: str | os.PathLike[str], source: object = None) -> "PrivateTable":
        """A stored table, with its schema, budget and spend.

        `source` is needed only for new measurements, and only if it has moved or was a frame.
        """
        journal, self = Journal(store), cls.__new__(cls)
        if journal.header["schema"] is None:
            raise ValueError(f"{store} holds a histogram. Open it with PrivateHistogram(store=).")
        self._start(stored_schema(journal), source, journal.budget, journal)
        return self

    def _start(
        self,
        schema: Schema,
        source: object,
        budget: Budget,
        journal: Journal | None,
        counts: "Counts | None" = None,
        expected_queries: int | None = None,
    ) -> None:
        from gammatwo.api.session import FixedDesk  # loads sqlglot

        self._desk: FixedDesk | GrowingDesk
        if schema.time is not None:
            from gammatwo.api import growing_desk  # loads DuckDB

            self._desk = growing_desk.GrowingDesk(schema, schema.time, source, budget, journal)
        else:
            horizon = Horizon(expected_queries or (journal and journal.expected_queries))
            wide = is_wide(schema.shape) if journal is None else journal.header["wide"]
            is_old = bool(journal and journal.began_in_format_1)
            form = TableForm(schema.shape, GRID, wide, is_old, is_old)
            curator = Curator(
                counts.marginal
                if counts
                else partial(_marginal, StoredSource(source, schema, cast("Journal", journal)))
            )
            mechanism = Mechanism.tuned(form, curator, budget, schema.shape, journal, horizon)
            self._desk = FixedDesk(schema, mechanism)
        self._mechanism = self._desk.mechanism
        self._horizon = self._mechanism.horizon

    def __reduce__(self) -> NoReturn:
        self._mechanism.__reduce__()

    def __repr__(self) -> str:
        return f"PrivateTable({self._desk.schema.table!r}, spent={self.spent})"

    def sql(
        self, statement: str, std: float | None = None, *, min_count: float | None = None
    ) -> Result:
        """One SELECT, as one charge: all or nothing.

        `min_count` hides each group whose noisy count is smaller. It may have to measure that.
        """
        options = Options(std, min_count)
        result = self._desk.remembered(statement, options)
        if result is None:
            result = self._desk.results([statement], options)[0]
        if std is None:
            self._horizon.asked += 1
        return result

    def sql_many(
        self, statements: Iterable[str], std: float | None = None, *, min_count: float | None = None
    ) -> list[Result]:
        """All or nothing. Every result benefits from all that the batch measured."""
        texts = _listed(statements)
        results = self._desk.results(texts, Options(std, min_count)) if texts else []
        if std is None:
            self._horizon.asked += len(results)
        return results

    @overload
    def plan(  # type: ignore[overload-overlap]
        self, statements: str, std: float | None = None, *, min_count: float | None = None
    ) -> Result: ...
    @overload
    def plan(
        self, statements: Iterable[str], std: float | None = None, *, min_count: float | None = None
    ) -> list[Result]: ...
    def plan(
        self,
        statements: str | Iterable[str],
        std: float | None = None,
        *,
        min_count: float | None = None,
    ) -> Result | list[Result]:
        """Like `sql_many`, but with the offline optimum. Asking them again is then free.

        Without `std`, this spends all that remains of the budget on these statements.
        """
        results = self._desk.results(_listed(statements), Options(std, min_count, offline=True))
        return results[0] if isinstance(statements, str) else results

    def quote(
        self,
        statements: str | Iterable[str],
        std: float | None = None,
        *,
        min_count: float | None = None,
    ) -> Spend:
        """What `spent` would become after one statement or a batch, even past the budget."""
        _, request = self._desk.request(_listed(statements), Options(std, min_count))
        return self._mechanism.quote(request)[0]

    def advance(self, through: str | date, source: object = None) -> None:
        """Seals every period that has ended by the close of that date. It spends nothing.

        The source is read again. Give `source` if it has moved or is a new frame; it holds the
        sealed rows too.
        """
        if findings := self._desk.advance(through, source):
            warnings.warn("\n".join(findings), UnmatchedValues, stacklevel=2)

    @property
    def through(self) -> date | None:
        """The last sealed date of a table with [time]."""
        return self._desk.through

    @property
    def schema(self) -> dict[str, Any]:
        """As the constructor takes it, with all that was found."""
        return copy.deepcopy(self._desk.schema.declaration())

    @property
    def spent(self) -> Spend:
        """With [time], each period has the whole budget, and this is the most spent on any."""
        return self._mechanism.spent

    @property
    def remaining(self) -> Spend:
        """The budget less `spent`. Only rho adds up across requests; epsilon does not."""
        return self._mechanism.remaining


def desk_of(table: PrivateTable) -> "FixedDesk | GrowingDesk":
    """For the server and the commands. It is no part of the public API."""
    return table._desk


def _marginal(source: StoredSource, axes: tuple[Axis, ...]) -> Ints:
    with loading():
        counts = source.counts()
    return counts.marginal(axes)


def _listed(statements: object) -> list[object]:
    if isinstance(statements, Iterable) and not isinstance(statements, str | bytes):
        return list(statements)
    return [statements]
