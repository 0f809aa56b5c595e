"""Private SQL on one table."""

import copy
import os
import warnings
from collections.abc import Iterable
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, overload

from gammatwo import _checks
from gammatwo._errors import UnmatchedValues
from gammatwo.api.stored import stored_schema
from gammatwo.factorization.pacing import Horizon
from gammatwo.privacy.budget import Spend
from gammatwo.results.result import Result, with_warnings
from gammatwo.schema.drafts import schema_or_draft
from gammatwo.store.journal import Journal
from gammatwo.strategy.interface import Options

if TYPE_CHECKING:
    from gammatwo.api.quotes import Quote
    from gammatwo.api.table_session import TableSession

MinCount: TypeAlias = float | Literal["auto"] | None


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

    `within`, in place of `std`, asks that each 95% interval be within that share of its value. One
    statement then takes at most a tenth of the budget that remains, or 2 / `expected_queries` of it
    up to a half, and a note says if that was too little. Given here, it is the default for
    statements that give neither, and a new store keeps it.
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
        within: float | None = None,
    ) -> None:
        from gammatwo.api.creation import Settings, create  # loads DuckDB

        share = _checks.probability("schema_share", schema_share)
        horizon = Horizon(expected_queries)
        default = None if within is None else _checks.share("within", within)
        settings = Settings(epsilon, delta, rho, neighbours, share, horizon, default)
        self._session = create(source, schema_or_draft(schema, unit), settings, store)

    @classmethod
    def open(cls, store: str | os.PathLike[str], source: object = None) -> "PrivateTable":
        """Opens a stored table, with its schema, budget and spend.

        `source` is needed only for new measurements, and only if it has moved or was a frame.
        """
        from gammatwo.api.table_session import TableSession  # loads sqlglot

        journal, self = Journal(store), cls.__new__(cls)
        if journal.header.schema is None:
            raise ValueError(f"{store} holds a histogram. Open it with PrivateHistogram(store=).")
        self._session = TableSession(stored_schema(journal), source, journal.header, journal)
        return self

    def __reduce__(self) -> NoReturn:
        self._session.mechanism.__reduce__()

    def __repr__(self) -> str:
        return f"PrivateTable({self._session.schema.table!r}, spent={self.spent})"

    def sql(
        self,
        statement: str,
        std: float | None = None,
        *,
        within: float | None = None,
        min_count: MinCount = None,
    ) -> Result:
        """Answers one SELECT, as one charge: all or nothing. With `within`, each round is a charge.

        `min_count` hides each group whose noisy count is smaller, or with "auto" each that is
        within noise of empty. It may have to measure that. Without it, there is a UserWarning if
        such groups feed an outer aggregate or a LIMIT.
        """
        options = Options(std, min_count, within=within)
        result = self._session.last_result(statement, options)
        results = self._session.results([statement], options) if result is None else [result]
        return with_warnings(results)[0]

    def sql_many(
        self,
        statements: Iterable[str],
        std: float | None = None,
        *,
        within: float | None = None,
        min_count: MinCount = None,
    ) -> list[Result]:
        """Answers all or none. Every result benefits from all that the batch measured."""
        texts, options = _listed(statements), Options(std, min_count, within=within)
        return with_warnings(self._session.results(texts, options)) if texts else []

    @overload
    def plan(  # type: ignore[overload-overlap]
        self, statements: str, std: float | None = None, *, min_count: MinCount = None
    ) -> Result: ...
    @overload
    def plan(
        self, statements: Iterable[str], std: float | None = None, *, min_count: MinCount = None
    ) -> list[Result]: ...
    def plan(
        self,
        statements: str | Iterable[str],
        std: float | None = None,
        *,
        min_count: MinCount = None,
    ) -> Result | list[Result]:
        """Answers as `sql_many` does, with the offline optimum. Asking them again is then free.

        Without `std`, this spends all that remains of the budget on these statements.
        """
        results = self._session.results(_listed(statements), Options(std, min_count, offline=True))
        with_warnings(results)
        return results[0] if isinstance(statements, str) else results

    def quote(
        self,
        statements: str | Iterable[str],
        std: float | None = None,
        *,
        within: float | None = None,
        min_count: MinCount = None,
    ) -> "Quote":
        """Gives what `spent` would become after one statement or a batch, even past the budget.

        With `within` that is the most that it could become. The Spend also has `errors`, in each
        column's own units, and the `estimate` that earlier answers give of it, if they give one.
        """
        from gammatwo.api.quotes import quoted

        options = Options(std, min_count, within=within)
        return quoted(self._session, _listed(statements), options).spend

    def explain(
        self,
        statement: str,
        std: float | None = None,
        *,
        within: float | None = None,
        min_count: MinCount = None,
    ) -> str:
        """Describes what `sql` would do: the relation tree, the routes, the error and the cost.

        It reads no data and spends nothing.
        """
        from gammatwo.api.explain import explanation

        return explanation(self._session, statement, Options(std, min_count, within=within), "std")

    def amend(
        self, schema: object = None, *, find: Iterable[str] | None = None, share: float = 0.05
    ) -> None:
        """Adds columns or values, under the same budget. What was covered stays free.

        `schema` is a whole one that extends the present one, or only what is new. What it writes
        costs nothing. `find` names columns of the source that the schema lacks, or columns of text
        that may have more values. Those, and any column that `schema` leaves open, are found
        privately for a `share` of the budget's rho, and printed. That is spent even if nothing is
        found. The source is read again, and must have the same rows.
        """
        from gammatwo.api.amending import amend  # loads DuckDB

        amend(self._session, schema, find, share)

    def advance(self, through: str | date, source: object = None) -> None:
        """Seals every period that has ended by the close of that date. It spends nothing.

        The source is read again. Give `source` if it has moved or is a new frame; it holds the
        sealed rows too.
        """
        if findings := self._session.advance(through, source):
            warnings.warn("\n".join(findings), UnmatchedValues, stacklevel=2)

    @property
    def through(self) -> date | None:
        """This is the last sealed date of a table with [time]."""
        return self._session.through

    @property
    def schema(self) -> dict[str, Any]:
        """The schema is as the constructor takes it, with all that was found."""
        return copy.deepcopy(self._session.schema.declaration())

    @property
    def spent(self) -> Spend:
        """With [time], each period has the whole budget, and this is the most spent on any."""
        return self._session.spent

    @property
    def remaining(self) -> Spend:
        """This is the budget less `spent`. Only rho adds up across requests, and not epsilon."""
        return self._session.remaining


def session_of(table: PrivateTable) -> "TableSession":
    """The server and the commands use this. It is no part of the public API."""
    return table._session


def _listed(statements: object) -> list[object]:
    if isinstance(statements, Iterable) and not isinstance(statements, str | bytes):
        return list(statements)
    return [statements]
