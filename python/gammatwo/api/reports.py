"""A table's spend and a statement's price as plain data, for the server and the commands."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from gammatwo.api.options import Options
from gammatwo.api.table import PrivateTable, desk_of
from gammatwo.privacy.release import SubBudget


def standing(table: PrivateTable, payer: SubBudget | None = None) -> dict[str, Any]:
    desk = desk_of(table)
    return desk.mechanism.standing(payer) | ({"through": desk.through} if desk.schema.time else {})


def quoted(table: PrivateTable, texts: Sequence[str], options: Options) -> dict[str, Any]:
    """A statement can spend on some periods, or from a token's cap, and leave `spent` as it is."""
    desk = desk_of(table)
    _, request = desk.request(texts, options)
    spend, is_affordable = desk.mechanism.quote(request)
    spent = {key: x if math.isfinite(x) else None for key, x in asdict(spend).items()}
    may_hide_cost = desk.schema.time is not None or options.payer is not None
    more = {"free": desk.mechanism.covered(request) is not None} if may_hide_cost else {}
    return {"spent": spent, "affordable": is_affordable} | more
