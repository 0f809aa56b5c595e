"""What a statement would do and cost, as text. It reads no data and spends nothing."""

from gammatwo.api.quotes import cost, quoted
from gammatwo.api.table_session import TableSession
from gammatwo.results.display import cell_text
from gammatwo.strategy.interface import Options


def explanation(session: TableSession, sql: object, options: Options, option: str) -> str:
    quote = quoted(session, [sql], options)
    ((prepared, request, estimators, _, is_at_ceiling, _),) = quote.statements
    strategy, lines = session.mechanism.current().strategy, [str(prepared.statement.tree), ""]
    if quote.accuracy:
        lines += [quote.accuracy, ""]
    for label, plans, estimator in zip(
        prepared.statement.labels, prepared.plans, estimators, strict=False
    ):
        fate = "covered" if strategy.read(request._replace(queries=[plans])) else "to be measured"
        std, sums = estimator.worst**0.5, f"{plans.query.sums:,} sum{'s' * (plans.query.sums > 1)}"
        error = f"{cell_text(std)} rows"
        if label.startswith(("SUM(", "SUM for ")):  # A moment's sums are in no unit of the user's.
            error += f", which is {cell_text(std * plans.query.scale)}"
        error += " at best" * is_at_ceiling
        lines += [label, f"  {sums}, {fate}, by the {estimator.route} route, with std {error}"]
    return "\n".join([*lines, *[""] * bool(estimators), cost(session, quote, option)])
