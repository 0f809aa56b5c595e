"""Private SQL on one table."""

from collections.abc import Iterable
from typing import NoReturn, overload

from gammatwo.factorization.choosing import table_form
from gammatwo.factorization.pacing import Pace
from gammatwo.privacy.budget import GRID, Spend, make_budget
from gammatwo.privacy.curator import Curator
from gammatwo.privacy.mechanism import Mechanism
from gammatwo.privacy.release import TunedRelease
from gammatwo.records.schema import load_schema
from gammatwo.tables.result import Result


class PrivateTable:
    """Answers SQL on `source` as statements arrive, within one privacy budget.

    `source` is the path of a delimited or Parquet file, or a pandas, Polars or Arrow frame.
    `schema` is a dict or the path of a TOML file. The budget is as for PrivateHistogram.

    `std` is in rows, and for a sum it scales with the column's largest magnitude. With it, every
    aggregate is at least that accurate, or BudgetExceeded is raised and nothing is spent. Without
    it, the budget is paced so that no statement is refused.
    """

    def __init__(
        self,
        source: object,
        schema: object,
        epsilon: float | None = None,
        delta: float = 1e-6,
        *,
        rho: float | None = None,
        neighbours: str = "add_remove",
    ) -> None:
        # Imported here, so that `import gammatwo` loads neither DuckDB nor sqlglot.
        from gammatwo.tables.answering import Answering
        from gammatwo.tables.sources.opening import open_counts

        self._schema = declared = load_schema(schema)
        budget = make_budget(epsilon, delta, rho, neighbours, declared.rows_per_person)
        counts = open_counts(source, declared, report=True)
        release = TunedRelease(table_form(declared.shape, GRID), Pace(budget.column_limit), {})
        self._mechanism = Mechanism(release, Curator(counts.marginal), budget, declared.shape)
        self._answering = Answering(declared, self._mechanism)

    def __reduce__(self) -> NoReturn:
        self._mechanism.__reduce__()

    def __repr__(self) -> str:
        return f"PrivateTable({self._schema.table!r}, spent={self.spent})"

    def sql(self, statement: str, std: float | None = None) -> Result:
        """One SELECT, as one charge: all or nothing."""
        result = self._answering.remembered(statement, std)
        return self._answering.results([statement], std)[0] if result is None else result

    def sql_many(self, statements: Iterable[str], std: float | None = None) -> list[Result]:
        """All or nothing. Every result benefits from all that the batch measured."""
        texts = _listed(statements)
        return self._answering.results(texts, std) if texts else []

    @overload
    def plan(self, statements: str, std: float | None = None) -> Result: ...  # type: ignore[overload-overlap]
    @overload
    def plan(self, statements: Iterable[str], std: float | None = None) -> list[Result]: ...
    def plan(
        self, statements: str | Iterable[str], std: float | None = None
    ) -> Result | list[Result]:
        """Like `sql_many`, but with the offline optimum. Asking them again is then free.

        Without `std`, this spends all that remains of the budget on these statements.
        """
        results = self._answering.results(_listed(statements), std, offline=True)
        return results[0] if isinstance(statements, str) else results

    def quote(self, statements: str | Iterable[str], std: float | None = None) -> Spend:
        """What `spent` would become after one statement or a batch, even past the budget."""
        return self._mechanism.quote(self._answering.request(_listed(statements), std)[1])

    @property
    def spent(self) -> Spend:
        return self._mechanism.spent

    @property
    def remaining(self) -> Spend:
        """The budget less `spent`. Only rho adds up across requests; epsilon does not."""
        return self._mechanism.remaining


def _listed(statements: object) -> list[object]:
    if isinstance(statements, Iterable) and not isinstance(statements, str | bytes):
        return list(statements)
    return [statements]
