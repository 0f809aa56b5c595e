"""What is fixed when a balancer is made."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from gammatwo import _checks
from gammatwo._types import Floats
from gammatwo.balancing.features import Features
from gammatwo.balancing.walkers import WALKS, Design
from gammatwo.factorization import proved
from gammatwo.factorization.forms.cell_form import MOST_CELLS
from gammatwo.schema.schema import load_schema


class Options(NamedTuple):
    design: Design
    records: Features | None

    @classmethod
    def checked(
        cls,
        n_features: int | None,
        schema: object,
        walk: str,
        method: str,
        strata: Sequence[str] | str | None = None,
        weights: Mapping[str, float] | str | None = None,
        randomness: float = 0.0,
    ) -> Self:
        if (n_features is None) == (schema is None):
            raise ValueError("Give either n_features, for vectors, or schema=, for records.")
        if schema is None and not (strata is None and weights is None):
            raise ValueError("strata and weights name columns, so they need schema=.")
        records = None if schema is None else Features(load_schema(schema), strata, weights)
        given = records.count if records else n_features
        count = _checks.whole_number("n_features", given, 1, MOST_CELLS)
        if _checks.one_of("method", method, ["tuned", "paper"]) == "paper":
            proved.require_size(count)
        if not 0 <= (share := _checks.real_number("randomness", randomness)) <= 1:
            raise ValueError(f"randomness is a share of the units, from 0 to 1, not {share:g}.")
        return cls(Design(count, _checks.one_of("walk", walk, WALKS), method, share), records)

    @property
    def weights(self) -> Floats | None:
        """Each feature has a weight here, or this is None if all are 1."""
        return self.records.weights if self.records else None

    def weighted(self, vectors: Floats) -> Floats:
        return vectors if self.weights is None else vectors * self.weights
