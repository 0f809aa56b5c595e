"""Who may ask, and how much each may spend."""

import hashlib
import ipaddress
import re
import tomllib
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

from gammatwo import _checks
from gammatwo.privacy.budget import Budget, make_budget
from gammatwo.privacy.release import Payer
from gammatwo.records.text import open_text

# By each token's digest, so that the time of a lookup says nothing about a token. None has no cap.
Payers: TypeAlias = dict[bytes, Payer | None]
_CAPS = ("share", "rho", "epsilon")


def digest(token: bytes) -> bytes:
    return hashlib.sha256(token).digest()


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def load(path: Path | None, single: str | None, budget: Budget) -> Payers:
    """No message quotes a token."""
    listed: list[tuple[str, Any]] = (
        [] if single is None else [("GAMMATWO_TOKEN", {"token": single})]
    )
    if path is not None:
        with open_text(path) as file:
            try:
                sections = tomllib.loads(file.read(1 << 24))
            except tomllib.TOMLDecodeError as error:
                raise ValueError(f"{path} is not valid TOML: {error}") from None
        if not sections:
            raise ValueError(f'{path} lists nobody. Add a section such as [analyst] token = "...".')
        listed += sections.items()
    payers: Payers = {}
    for name, section in listed:
        if not isinstance(section, dict) or len(section) > 2 or set(section) - {"token", *_CAPS}:
            raise ValueError(f"[{name}] takes a token, and at most one of {', '.join(_CAPS)}.")
        token = section.get("token")
        if not isinstance(token, str) or not re.fullmatch(r"[!-~]{16,}", token):
            raise ValueError(
                f"The token of {name} must be 16 or more ASCII characters with no space. Make one "
                "with: python -c 'import secrets; print(secrets.token_urlsafe())'"
            )
        if digest(token.encode()) in payers:
            raise ValueError(f"{name} has the same token as another. Give each their own.")
        payers[digest(token.encode())] = _payer(name, section, budget)
    return payers


def _payer(name: str, section: dict[str, Any], budget: Budget) -> Payer | None:
    kind = next((key for key in _CAPS if key in section), None)
    if kind is None:
        return None
    cap = _checks.real_number(f"[{name}] {kind}", section[kind])
    if not 0 <= cap <= (1 if kind == "share" else 1e100):
        raise ValueError(f"[{name}] {kind} must be finite and at least 0, and a share at most 1.")
    if kind == "epsilon" and cap > 0:
        cap = make_budget(cap, budget.total.delta, None, "add_remove").total.rho
    share = Fraction(cap) / Fraction(
        1 if kind == "share" else budget.total.rho - budget.prepaid.rho
    )
    return Payer(name, int(min(share, Fraction(1)) * budget.limit))
