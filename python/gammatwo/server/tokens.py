"""Who may ask, and how much each may spend."""

import hashlib
import ipaddress
import re
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from gammatwo import _checks
from gammatwo._files import read_toml
from gammatwo.privacy.budget import Budget, make_budget
from gammatwo.strategy.interface import SubBudget

_CAPS = ("share", "rho", "epsilon")


class Holder(NamedTuple):
    payer: SubBudget | None = None  # None has no cap
    is_owner: bool = False
    name: str = "localhost"  # Without tokens, all who ask are one analyst.

    @property
    def analyst(self) -> str | None:
        return None if self.is_owner else self.name


# The keys are digests, so that the time of a lookup says nothing about a token.
Holders: TypeAlias = dict[bytes, Holder]


def digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def load(path: Path | None, single: str | None, budget: Budget | None) -> Holders:
    """A trial has no budget. No message quotes a token."""
    listed: list[tuple[str, Any]] = []
    if single is not None:
        listed.append(("GAMMATWO_TOKEN", {"token": single}))
    if path is not None:
        if not (sections := read_toml(path, str(path))):
            raise ValueError(f'{path} lists nobody. Add a section such as [analyst] token = "...".')
        listed += sections.items()
    holders: Holders = {}
    for name, section in listed:
        others = set(section) - {"token", "owner"} if isinstance(section, dict) else None
        if others is None or len(others) > 1 or others - set(_CAPS):
            raise ValueError(
                f"[{name}] takes a token, owner = true, and at most one of {', '.join(_CAPS)}."
            )
        if not isinstance(is_owner := section.get("owner", False), bool):
            raise ValueError(f"[{name}] owner must be true or false, with no quotes.")
        token = section.get("token")
        if not isinstance(token, str) or not re.fullmatch(r"[!-~]{16,}", token):
            raise ValueError(
                f"The token of {name} must be 16 or more ASCII characters with no space. Make one "
                "with: python -c 'import secrets; print(secrets.token_urlsafe())'"
            )
        if digest(token.encode()) in holders:
            raise ValueError(f"{name} has the same token as another. Give each their own.")
        holders[digest(token.encode())] = Holder(_payer(name, section, budget), is_owner, name)
    return holders


def _payer(name: str, section: dict[str, Any], budget: Budget | None) -> SubBudget | None:
    kind = next((key for key in _CAPS if key in section), None)
    if kind is None:
        return None
    if budget is None:
        raise ValueError(f"[{name}] has a {kind}, but a trial has no budget to cap. Remove it.")
    cap = _checks.real_number(f"[{name}] {kind}", section[kind])
    if not 0 <= cap <= (1 if kind == "share" else 1e100):
        raise ValueError(f"[{name}] {kind} must be finite and at least 0, and a share at most 1.")
    if kind == "epsilon" and cap > 0:
        cap = make_budget(cap, budget.total.delta, None, "add_remove").total.rho
    share = Fraction(cap) / Fraction(
        1 if kind == "share" else budget.total.rho - budget.prepaid.rho
    )
    return SubBudget(name, int(min(share, Fraction(1)) * budget.limit))
