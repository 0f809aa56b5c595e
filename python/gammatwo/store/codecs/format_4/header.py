"""What a store is made with, and never changes."""

from typing import Any, NamedTuple

from gammatwo._types import Shape
from gammatwo.privacy.budget import Budget, Prepaid, Spend

_TYPES: dict[str, Any] = {"limit": int, "sensitivity": int, "shape": list, "wide": bool}
_TYPES |= {"schema": dict | None, "origin": str | None, "fingerprint": str}


class Header(NamedTuple):
    budget: Budget
    shape: Shape
    fingerprint: str
    expected_queries: int | None
    schema: dict[str, Any] | None = None  # A histogram has none.
    is_wide: bool = False
    origin: str | None = None
    schema_share: float = 0.0
    reading: int = 1  # It numbers the rules by which the source is read.
    sums_bin_middles: bool = False
    reads_marginals: bool = False
    within: float | None = None  # It is the accuracy of a statement that states none.


def encode_header(header: Header) -> dict[str, Any]:
    total, prepaid = header.budget.total, header.budget.prepaid
    return {
        "total": {"rho": total.rho, "epsilon": total.epsilon, "delta": total.delta},
        "sensitivity": header.budget.sensitivity,
        "limit": header.budget.limit,
        "shape": header.shape,
        "wide": header.is_wide,
        "prepaid": [prepaid.rho, prepaid.delta],
        "schema": header.schema,
        "schema_share": header.schema_share,
        "origin": header.origin,
        "fingerprint": header.fingerprint,
        "expected_queries": header.expected_queries,
        "reading": header.reading,
        "within": header.within,
    }


def decode_header(saved: dict[str, Any]) -> Header:
    if not all(isinstance(saved[key], kind) for key, kind in _TYPES.items()):
        raise TypeError("A field of the header has the wrong type.")
    total = Spend(*(float(saved["total"][key]) for key in ("rho", "epsilon", "delta")))
    rho, delta = map(float, saved["prepaid"])
    if (within := saved["within"]) is not None and not 0 < within < 1:
        raise ValueError("The default accuracy is no share.")
    return Header(
        Budget(total, saved["sensitivity"], saved["limit"], Prepaid(rho, delta)),
        tuple(map(int, saved["shape"])),
        saved["fingerprint"],
        saved["expected_queries"] and int(saved["expected_queries"]),
        saved["schema"],
        saved["wide"],
        saved["origin"],
        float(saved["schema_share"]),
        saved["reading"],
        within=within,
    )
