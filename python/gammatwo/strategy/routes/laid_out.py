"""Routes on which each sum of a query is laid out on cells, in blocks with nothing repeated.

The whole route puts it on the one block of all columns. The route by marginals puts each of its
components on the marginal of that component's columns. It only reads: old stores have such blocks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal, cast

import numpy as np

from gammatwo import _core
from gammatwo._lazy import lazy
from gammatwo._types import Floats, Ints
from gammatwo.factorization.forms.block import Block
from gammatwo.factorization.forms.block_form import whole_block
from gammatwo.queries.axes import Axis, Classes, Weights
from gammatwo.queries.batches import Batch, CellValues, ProductBatch
from gammatwo.queries.conditions import Atom, joined, overlap, runs_of, tested_columns
from gammatwo.queries.linear import LEAST_VARIANCE, Estimate, LinearQuery
from gammatwo.queries.regions import Region, Splitter, TooManyRegions
from gammatwo.strategy.blocks import Blocks
from gammatwo.strategy.routes.cache import Reads, Route

MOST_SUMS = 50_000
MOST_CELLS = 1 << 22
_MOST_PRODUCTS = 1 << 19
_MOST_CORNERS = 1 << 24
_MOST_CELLS_SCANNED = 1 << 26
_SUMS_AT_ONCE, _CELLS_AT_ONCE = 256, 1 << 24
_FEW_SUMS = 64
_SAMPLE = 16  # of more sums than a few, these are tried first: one that is not covered settles it


def products_of(query: LinearQuery) -> ProductBatch | None:
    """Lists the sums of each group in turn, or returns None if they are too many."""
    if not query.is_on_cells:
        return None
    shape, cumulative = query.shape, query.cumulative
    keys, places, cells = cast(
        "tuple[tuple[int | Classes, ...], Ints, dict[int, Ints]]", query.groups
    )
    weights = cast("Weights | None", query.weights)
    aggregated = [cast("int", part.column) for part in (weights, cumulative) if part is not None]
    touched = {*cells, *aggregated, *tested_columns(query.condition)}
    if query.sums > MOST_SUMS or math.prod(shape[column] for column in touched) > MOST_CELLS:
        return None
    present = [Atom(c, (0, weights.size if weights else shape[c] - 1)) for c in aggregated]
    try:
        regions = Splitter(shape).regions(joined(True, [query.condition, *present], shape))
    except TooManyRegions:
        return None
    scanned = sum(shape[column] for column in [*cells, *aggregated[: weights is not None]])
    products = query.width * len(regions)
    if len(places) * products > _MOST_PRODUCTS or products * scanned > _MOST_CELLS_SCANNED:
        return None
    summands: list[tuple[list[Region], tuple[int, Floats] | None]] = [(regions, None)]
    if weights is not None and (weights.listed or weights.step or weights.first != query.scale):
        values = weights.at(np.arange(shape[weights.column])) / query.scale
        summands = [(regions, (weights.column, values))]
    elif cumulative is not None:
        order, column = cumulative.order, aggregated[-1]
        cuts = [
            (0, n) if order is None else runs_of(order[:n].tolist())
            for n in cumulative.ends.tolist()
        ]
        summands = [
            ([r | {column: overlap([r[column], below], 2)} for r in regions], None)
            for below in cuts
        ]
    columns = [key.column if isinstance(key, Classes) else key for key in keys]
    classes = [key.labels if isinstance(key, Classes) else np.arange(shape[key]) for key in keys]
    listed = _core.Products(shape, summands, columns, classes, places)
    return ProductBatch(listed, shape) if listed.corner_count() <= _MOST_CORNERS else None


def _parts(batch: ProductBatch, route: str) -> dict[Block, Batch]:
    if route == "whole":
        return {whole_block(batch.shape): batch}
    return {Block(columns): queries for columns, queries in batch.components}


def _variances(batch: ProductBatch, route: str, form: Blocks) -> Floats:
    total = np.zeros(len(batch))
    for block, queries in _parts(batch, route).items():
        if (measured := form.blocks.get(block)) is None:
            total[queries.scales > 0] = np.inf
        else:  # in pieces, so that Ctrl-C is heard
            size = min(_SUMS_AT_ONCE, _CELLS_AT_ONCE // math.prod(measured.shape))
            total += np.concatenate([measured.variances(some) for some in queries.pieces(size)])
    return total


class LaidOutEstimator:
    def __init__(self, query: LinearQuery, route: str, batch: ProductBatch, form: Blocks) -> None:
        self.query = query
        self.route = route
        self.batch = batch
        self.parts = _parts(batch, route)
        least = LEAST_VARIANCE * (batch.scales > 0)
        self.variances = np.maximum(_variances(batch, route, form), least)
        self.worst = float(self.variances.max())

    @property
    def blocks(self) -> list[tuple[Axis, ...]]:
        return [block.axes for block in self.parts]

    def estimate(self, form: Blocks, estimates: Mapping[Block, CellValues]) -> Estimate:
        values, width = np.zeros(len(self.batch)), self.query.width
        for block, queries in self.parts.items():
            values += queries.dot(estimates[block]) if block in estimates else 0
        return Estimate(values.reshape(-1, width), self.variances.reshape(-1, width))

    def with_total(self, form: Blocks) -> Floats:
        width, each = self.query.width, np.arange(len(self.batch))
        totals = each - each % width + width - 1
        products = self.batch.products
        return self._covariances(products, self.variances, totals, form).reshape(-1, width)

    def covariances(self, other: LaidOutEstimator, form: Blocks) -> Floats:
        """Returns the covariance of each sum with the other estimator's sum in the same place."""
        both = _core.Products.joined([self.batch.products, other.batch.products])
        variances, count = np.r_[self.variances, other.variances], len(self.batch)
        return self._covariances(both, variances, np.arange(count, 2 * count), form)

    def _covariances(
        self, products: _core.Products, variances: Floats, partners: Ints, form: Blocks
    ) -> Floats:
        """Each of the first products has covariance (Var(x + y) − Var x − Var y) / 2 with a y."""
        each = np.arange(len(partners))
        combined = products.combined(each, partners, np.ones(len(each)))
        sums = ProductBatch(combined, self.query.shape)
        return (_variances(sums, self.route, form) - variances[each] - variances[partners]) / 2


class LaidOutRoute(Route[Blocks, LaidOutEstimator | None]):
    def __init__(self, query: LinearQuery, name: Literal["whole", "marginals"]) -> None:
        self.query = query
        self.name = name

    @lazy
    def batch(self) -> ProductBatch | None:
        return products_of(self.query)

    def build(self, form: Blocks, target: float) -> tuple[LaidOutEstimator | None, Reads | None]:
        """There is no estimator if the sums cannot be listed, or plainly miss the target."""
        is_unmeasured = self.name == "whole" and whole_block(self.query.shape) not in form.blocks
        if (is_unmeasured and self.query.sums > _FEW_SUMS) or (batch := self.batch) is None:
            return None, None
        if len(batch) > _FEW_SUMS:
            some = batch[np.linspace(0, len(batch) - 1, _SAMPLE).astype(np.int64)]
            if not _variances(some, self.name, form).max() <= target * (1 + 1e-9):
                return None, None
        estimator = LaidOutEstimator(self.query, self.name, batch, form)
        return estimator, [frozenset(block.searched) for block in estimator.parts]

    def in_order(self) -> Batch | None:
        """Puts each total first, then coarse cuts before fine ones. A sweep would cost more."""
        if self.batch is None or self.query.width == 1:
            return self.batch
        width = self.query.width
        cuts = np.arange(1, width)
        order = np.r_[width, cuts[np.argsort(-(cuts & -cuts), kind="stable")]] - 1
        return self.batch[np.add.outer(np.arange(self.query.groups.size) * width, order).ravel()]
