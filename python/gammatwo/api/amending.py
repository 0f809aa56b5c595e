"""An owner's additions to a table's schema: checked, paid for, found, and then made durable."""

import sys
from collections.abc import Iterable
from typing import Any

from gammatwo import _checks
from gammatwo._errors import DataChanged
from gammatwo.api.stored import StoredSource
from gammatwo.api.table_session import TableSession
from gammatwo.finding.more import More, found_more
from gammatwo.finding.wording import report_of_more
from gammatwo.privacy.amendments import Amendment
from gammatwo.privacy.survey import Survey
from gammatwo.schema.amending import Additions, additions_to, amended, draft_of
from gammatwo.schema.schema import Schema

_LEAST_SHARE = 1e-6


def amend(session: TableSession, given: object, find: object, share: object) -> None:
    """All that can be refused is refused before anything is spent."""
    names, share = _names(find), _checks.probability("share", share)
    if share < _LEAST_SHARE:
        raise ValueError(f"share must be at least {_LEAST_SHARE:g}, or nothing could be found.")
    if given is None and not names:
        raise ValueError("Give a schema with what is to be added, or name a column to find.")
    session.mechanism.latest()
    additions = additions_to(schema := session.schema, given, names)
    if not additions.sought:
        _add(session, [additions])
        return
    assert isinstance(session.source, StoredSource)  # Nothing is found for a table that grows.
    written = amended(schema, additions.columns, additions.source)
    trial = draft_of(written, additions.sought).standing_in().declaration()["columns"]
    sought = {name: trial[name] for name in additions.sought}
    source = session.source.checked(amended(schema, additions.columns | sought, additions.source))
    paid = session.mechanism.pay_for_survey(share * session.budget.total.rho)
    moved = session.budget.sensitivity // schema.rows_per_person
    cost = f"The {share:.3g} of the budget's rho that finding took stays spent."
    try:
        more = found_more(source, written, additions.sought, lambda *cut: Survey(paid, moved, *cut))
    except (ValueError, OSError) as error:
        kind = ValueError if isinstance(error, ValueError) else OSError
        raise kind(f"{error}\nNothing was added. {cost}") from None
    report = report_of_more(more, share, session.spent, session.budget)
    try:
        _add(session, [additions, more])
    except ValueError as error:
        raise ValueError(f"{report}\nBut nothing was added. {error}\n{cost}") from None
    except DataChanged:
        raise DataChanged(f"The data changed while it was read. {cost}") from None
    print(report, file=sys.stderr)


def _names(find: object) -> list[str]:
    given = [find] if isinstance(find, str) else [] if find is None else find
    names: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str) for name in names):
        raise TypeError('find must be a list of the names of columns, such as ["city"].')
    return names


def _add(session: TableSession, parts: list[Additions | More]) -> None:
    """It tries again if another process amends or seals first. The store is locked only briefly."""
    while True:
        state, schema = session.mechanism.latest(), session.schema
        columns, settings = _merged(schema, parts)
        if not (columns or settings):
            return
        after = amended(schema, columns, settings)
        read = session.source.extended(after, state.seal)
        amendment = Amendment(columns, settings, after.shape, read.fingerprint, read.seal.origin)
        if session.mechanism.amend(state, amendment, read.seal):
            read.keep()
            return


def _merged(schema: Schema, parts: list[Additions | More]) -> tuple[dict[str, Any], dict[str, Any]]:
    columns: dict[str, Any] = {}
    settings: dict[str, Any] = {}
    for part in parts:
        given = {"columns": part.columns, "source": part.source}
        new = additions_to(amended(schema, columns, settings), given, [])
        columns, settings = columns | new.columns, settings | new.source
    return columns, settings
