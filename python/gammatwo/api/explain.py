"""What a statement would do and cost, as text. It reads no data and spends nothing."""

from typing import Any

from gammatwo.api.table_session import TableSession
from gammatwo.results.display import cell_text, percent
from gammatwo.strategy.interface import Options


def explanation(session: TableSession, sql: object, options: Options, option: str) -> str:
    (prepared,), request, draft, quoted = session.quoted([sql], options)
    strategy, lines = session.mechanism.current().strategy, [str(prepared.statement.tree), ""]
    estimators = draft.strategy.answer(request).estimators if draft else []
    for label, plans, estimator in zip(
        prepared.statement.labels, prepared.plans, estimators, strict=False
    ):
        fate = "covered" if strategy.read(request._replace(queries=[plans])) else "to be measured"
        std, sums = estimator.worst**0.5, f"{plans.query.sums:,} sum{'s' * (plans.query.sums > 1)}"
        error = f"{cell_text(std)} rows"
        if label.startswith(("SUM(", "SUM for ")):  # A moment's sums are in no unit of the user's.
            error += f", which is {cell_text(std * plans.query.scale)}"
        lines += [label, f"  {sums}, {fate}, by the {estimator.route} route, with std {error}"]
    return "\n".join([*lines, *[""] * bool(estimators), cost(session, quoted, option)])


def cost(session: TableSession, quoted: dict[str, Any], option: str) -> str:
    """Puts a quote in words. `option` is the reader's name for the std."""
    before, total, after = session.spent, session.budget.total, quoted["spent"]
    if after["rho"] is None or after["epsilon"] is None:
        return f"No budget could pay for that. Use a larger {option}."
    if after["rho"] != before.rho:
        refusal = f" The budget cannot pay for that. Use a larger {option}."
        return (
            f"It would cost {percent((after['rho'] - before.rho) / total.rho)} of the budget's "
            f"rho, and take epsilon from {before.epsilon:.4g} to {after['epsilon']:.4g} of "
            f"{total.epsilon:.4g}.{'' if quoted['affordable'] else refusal}"
        )
    if quoted.get("free", True):
        return "It would cost nothing."
    return (
        "It would spend on the periods that it asks about, and leave the most spent on any at "
        f"epsilon {before.epsilon:.4g} of {total.epsilon:.4g}."
    )
