"""No input to a binding of the core may crash, or be undefined under the sanitizers.

Each binding has a sound call, whose arguments are then mangled. The objects that calls return,
damaged or not, stand in for others of their class in later calls.
"""

import math
from collections import defaultdict
from contextlib import suppress

import numpy as np

from gammatwo import _core

# A size is small, or too large for any memory. One between would only exhaust the machine.
INTEGERS = [-(2**63), -(2**31), -2, -1, 0, 0, 1, 2, 3, 9, 2**60, 2**62, 2**63 - 1]
REALS = [0.0, -0.0, -1.0, 5e-324, 1e-300, 1e-160, 1e-100, 1e-9, 1e9, 1e100, 1e160, 1e300, 1.7e308]
REALS += [math.nan, math.nan, math.inf, -math.inf]
SHAPES = [[], [1], [2], [7], [19], [40], [2, 3], [3, 2], [5, 1, 4]]
_BOUND = "builtin_function_or_method", "instancemethod"
REFUSALS = ValueError, TypeError, IndexError, RuntimeError, MemoryError, _core.Assertion


def pick(rng, items):
    return items[rng.integers(len(items))]


def bindings():
    """Returns the name of each function, method and property, with its number of overloads."""
    found = {}
    for name, value in vars(_core).items():
        members = {name: value}
        if isinstance(value, type):
            members = {f"{name}.{key}": getattr(value, key) for key in vars(value)}
        for key, member in members.items():
            if isinstance(member, property):
                found[key] = 1 + (member.fset is not None)
            elif type(member).__name__ in _BOUND and "pybind11" not in key:
                found[key] = max(member.__doc__.count(f". {member.__name__}("), 1)
    return found


def call(name, arguments):
    owner, _, member = name.partition(".")
    function = getattr(_core, owner)
    if member and member != "__init__":
        function = getattr(function, member)
    if isinstance(function, property):
        function = function.fset if len(arguments) == 2 else function.fget
    return function(*arguments)


def on(subject, properties="", **methods):
    """Lists calls on one object. `properties` also names the methods that take nothing."""
    listed = dict.fromkeys(properties.split(), ()) | methods
    return [(f"{type(subject).__name__}.{k}", (subject, *rest)) for k, rest in listed.items()]


def made(name, *arguments):
    """Returns a call, and what it gives."""
    return (name, arguments), call(name, arguments)


def covering(form, queries):
    """Returns the form once it covers the queries, and the last step."""
    step = None
    for query in queries:
        while (proposed := form.propose(query, 1.0)) is not None:
            form, step = form.appended(proposed), proposed
    return form, step


def boxes_on(rng, shape):
    count = pick(rng, [1, 3, 9, 30])
    ends = np.array([np.sort(rng.integers(0, size + 1, (2, count)), 0) for size in shape], np.int64)
    lo, hi = ends.reshape(-1, 2, count).transpose(1, 2, 0).copy()
    lo[0], hi[0] = 0, shape
    return lo, hi


def query_calls(rng, shape):
    boxing, corners = made("CornerList.from_boxes", shape, *boxes_on(rng, shape))
    rows, size = corners.dense(False, 1 << 20), pick(rng, [1, 2, 6])
    sums = [([{0: [0, 1]}, {0: [1, size], 2: [1, 2]}], (0, rng.random(size))), ([{}], None)]
    grouping = [1], [np.array([0, 1, -1, 1])], np.array([[1], [0]])
    building, products = made("Products.__init__", [size, 4, 3], sums, *grouping)
    some = np.array([3, 0])
    return [
        boxing,
        building,
        ("row_scales", (rows,)),
        ("CornerList.__init__", (shape, *corners.arrays())),
        ("CornerList.from_dense", (shape, rows)),
        ("Products.joined", ([products, products],)),
        *on(corners, "nonzero norms arrays", dense=(rng.random() < 0.5, 1 << 20), taken=[[0, 0]]),
        *on(products, "corner_count nonzero whole components", taken=[some]),
        *on(products, combined=(some, some[::-1], rng.random(2))),
    ]


def noise_calls(rng, shape, step):
    cells, source = math.prod(shape), _core.SeededSource(1)
    row, counts = rng.random(cells), rng.integers(0, 9, cells)
    ledger, copies = _core.Ledger(cells), _core.Copies([2, 3], 2, 5)
    summing, summed = made("SummedCounts.__init__", shape, counts)
    by_copy = rng.integers(-9, 9, (12, cells))
    starts = np.array(pick(rng, [[], [0, cells // 2, cells]]), np.int64)
    people = counts, starts, row - 0.5, counts % 3, 3, 2.0, int(rng.integers(3))
    return [
        summing,
        ("SeededSource.__init__", (7,)),
        ("Ledger.__init__", (cells,)),
        ("Ledger.from_words", (ledger.words(),)),
        ("Copies.__init__", ([2, 3], 2, 5)),
        ("measure_row", (row, counts, source)),
        ("measure_ridge", (0.5, counts, source)),
        ("people_by_octave", (*people, 0.01, 12, 1 << 20)),
        ("clipped_amounts", (*people, 0.5, 1 << 20, people[-1] == 0)),
        ("discrete_gaussian", (3, 4, source)),
        ("discrete_laplace", (3, 4, source)),
        *on(ledger, "words peak copy", charge_row=(row, 0, None), charge_ridge=(0.5, 1)),
        *on(ledger, charge_row=(step.coarse_row, 3, step.grid)),
        *on(summed, on=[step.grid]),
        *on(copies, "count slack", measure_row=(row, by_copy, source)),
        *on(copies, measure_ridge=(0.5, by_copy, source)),
    ]


def form_calls(rng, shape):
    cells, grid, (lo, hi) = math.prod(shape), pick(rng, [0.0, 2.0**-40]), boxes_on(rng, shape)
    corners, x = _core.CornerList.from_boxes(shape, lo, hi), rng.standard_normal(cells)
    rows, new = corners.dense(False, 1 << 20), _core.CornerList.from_dense(shape, x[None])
    cell, cell_step = covering(_core.CellForm(cells, grid), rows[:9])
    span, _ = covering(_core.SpanForm(shape, grid), map(corners.taken, np.c_[: len(rows[:9])]))
    inverse, inside = cell.inverse, rng.standard_normal(len(span.pivots().nonzero()))
    pivoting, pivot = made("Step.of_pivot", new, np.r_[inside, 1], span.peak)
    step, spend = span.step_for_row(inside), span.spend()
    calls = [
        pivoting,
        ("Step.of_ridge", (0.5, 1.0)),
        ("Inverse.__init__", (inverse.ridge, inverse.base(), inverse.downdates())),
        ("CellForm.__init__", (cells, grid)),
        ("CellForm.__init__", (inverse, cell.spend(), cell.hardest, grid)),
        ("SpanForm.__init__", (shape, grid)),
        ("SpanForm.__init__", (span.pivots(), span.factor(), span.inverse, spend, 1.0, grid)),
        ("share_target", (np.array([math.inf, 2, 0.1]), np.ones(3), 1.0)),
        *on(inverse, "ridge base downdates", images=[rows]),
        *on(step, "ridge peak variance hardest is_row row coarse_row grid gain image coefficients"),
        *on(step, hardest=[2.0]),
        *on(step.grid, "cells"),
        *on(pivot, pivot=[shape]),
        *on(cell, variances=[rows], variance=[x], propose=(x, 0.01, True), step_for_row=[x]),
        *on(cell, appended=[cell_step]),
        *on(span, "pivots factor", coordinates=[corners], variances=[corners], appended=[step]),
        *on(span, propose=(new, 0.01, True), step_for_query=[new], appended=[pivot]),
        *on(span, propose=(corners.taken([0]), 0.5, False)),
        *on(span, step_for_row=[inside], step_for_coefficients=[inside]),
    ]
    for form in (cell, span):
        calls += on(form, "inverse hardest peak ridge spend", solve=[x], step_for_ridge=[1e3])
        calls += on(form, appended=[form.step_for_ridge(form.ridge * pick(rng, [1.0001, 2]))])
    vectoring, vector = made("SummedVector.__init__", shape, x)
    matrixing, matrix = made("SummedMatrix.__init__", shape, cell)
    calls += [vectoring, matrixing, *on(vector, "added", moved=(step, 1.0))]
    for table in (vector.moved(step, 1.0), matrix):
        calls += on(table, at_corners=[corners], at_boxes=(lo, hi))
    line, along = _core.SummedMatrix([cells], cell), _core.SummedVector([cells], x)
    ranges = [ends.ravel() for ends in boxes_on(rng, [cells])]
    calls += on(line, answer_ranges=(along, *ranges, 9.0, np.zeros(2 * len(ranges[0]))))
    calls += on(line, at_range=(0, 1)) + on(along, at_range=(0, cells))
    return calls + noise_calls(rng, shape, step) + walk_calls(rng, cell)


def time_calls(rng):
    periods, copies = pick(rng, [12, 13, 30]), pick(rng, [1, 3])
    cuts, scales = np.array([1, 3, 4, 6, 9, 11]), 1 + rng.random(5)
    line = _core.Timeline(periods).refined(cuts[:-1], cuts[1:], scales, 1.0)
    line = line.appended(rng.random(5)).merged(np.array([0, 0, 1, 2, 3]))
    line = line.merged(groups := np.array([0, 0, 1, 2]))
    parts = [rng.standard_normal((size, copies)) for size in (1, 1, 3)]
    cells, row, noisy = parts[-1], rng.random(3), rng.standard_normal((2, copies))
    stretches = np.array([7, 11]), np.array([9, 12]), scales[:2]
    labels, other = np.full((2, periods), -1)
    labels[3:6], labels[9:11], other[3:8], other[10:] = 0, 1, 0, 0
    keys = "parents", "starts", "groups", "slopes", "covariance"
    merges = [tuple(merge[key] for key in keys) for merge in line.conditionals()]
    arrays = "owners is_cut starts volumes parents covariance spend"
    saved = [getattr(line, name)() for name in arrays.split()]
    left = rng.choice([0, 0.2, 9], periods)
    return [
        ("Timeline.__init__", (periods,)),
        ("Timeline.__init__", (*saved, merges, 1.0)),
        *on(line, f"first_target conditionals {arrays}", variances=(other, 1)),
        *on(line, variances=(labels, 2), covariances=(labels, 2, labels, 2)),
        *on(line, sums=(labels, 2, parts), plan=(other, 1, 1.0, left, True, 3, 1)),
        *on(line, refined=(*stretches, 1.0), appended=[row], merged=[groups[1:] // 2]),
        *on(line, estimates_after_refinement=(cells, *stretches, noisy)),
        *on(line, estimates_after_row=(cells, row, noisy[0])),
        *on(line, estimates_after_merge=[rng.standard_normal((4, copies))]),
        *on(_core.Timeline(periods), plan=(labels, 2, 0.5, left, False, 2, 0)),
    ]


def walk_calls(rng, cell_form):
    cells = len(cell_form.spend())
    splits, vectors = [(0.3, -1, 1), (0.5, -2, -3)], rng.standard_normal((12, cells))
    designing, designs = made("Designs.__init__", int(rng.integers(3)), splits, [1, 2], cells)
    designs, form, _ = designs.after_vectors(_core.PortableForm(cells), vectors[:9], 0)
    calls = [
        designing,
        ("als_spring", (3, 5)),
        ("triplet_moves", ([0.1, -0.2, 0.1], 0.5, 4)),
        ("PortableForm.__init__", (cells,)),
        ("PortableForm.__init__", form.parts()),
        *on(form, "spend parts", solve=[vectors[0]]),
        *on(designs, "__len__ walks", stream=[1], positions=[1], moved_to=[designs.positions(0)]),
        *on(designs, mixed=(0.2, 0.3), without=(vectors[0], [0, 2])),
        *on(designs, after_column=(rng.random(cells + 2), cells, 9)),
    ]
    for own in (form, cell_form):
        starting, running = made("Running.__init__", designs, own, 9, np.ones(3), vectors[:3])
        calls += [starting, *on(running, "state", assign=[vectors[0] / 99])]
        calls += on(designs, after_vectors=(own, vectors[::-1].copy(), 9))
    return calls


def paper_calls(rng, size):
    averages = [
        ("Average.primal_dual", (9.0,)),
        ("Average.net_for_queries", (2.0, 9.0)),
        ("Average.net_for_universe", (1.0,)),
        ("Average.scripted", (lambda _: Script(rng),)),
    ]
    average, q = call(*pick(rng, averages[:3])), rng.integers(0, 2, size).astype(float)
    calls = [*averages, ("Deletions.__init__", (size,))]
    for name, *rest in [["Instance"], ["Zones", rng.random() < 0.5], ["Insertions"]]:
        starting, layer = made(f"{name}.__init__", size, average, *rest)
        calls += [starting, *on(layer, pushed=(q, [0]) if name == "Insertions" else [q])]
        if name == "Zones":
            calls += on(layer, "census")
            calls += on(layer.census(), "entered retired_instances deletion_rows")
    _, increment = layer.pushed(q, list(range(size)))
    calls += on(_core.Deletions(size), "deletion_rows", pushed=(increment, q))
    return calls + on(layer, "retired") + on(increment, "rows ell")


class Script:
    """This average factorization now and then returns something mangled."""

    def __init__(self, rng):
        self.rng, self.rows = rng, 0

    def __call__(self, q):
        self.rows += 1
        step = q[None] / 9, np.ones(self.rows)
        return mangled(self.rng, step, {}) if self.rng.random() < 0.3 else step


def smalldata_calls(rng):
    listing, candidates = made("Candidates.__init__", 3, int(rng.integers(1, 5)))
    q, matrix = rng.integers(0, 1 << 30, 3), rng.standard_normal((3, 4))
    return [
        listing,
        ("least_imbalance", (matrix,)),
        ("hereditary_discrepancy", (matrix, 3)),
        *on(candidates, "tuples", median=[q], keep=(q, *candidates.median(q), False)),
    ]


def sound_calls(rng):
    shape = pick(rng, SHAPES)
    calls = query_calls(rng, shape) + form_calls(rng, shape)
    calls += smalldata_calls(rng) + time_calls(rng)
    return [*calls, *paper_calls(rng, pick(rng, [1, 2, 5, 8])), ("set_threads", (2,))]


def mangled_array(rng, array):
    array, kind = np.array(array), rng.integers(9)
    odd = np.array(pick(rng, REALS if array.dtype == float else INTEGERS)).astype(array.dtype)
    if kind < 3 and array.size:
        array.flat[rng.integers(array.size, size=kind + 1)] = odd
    elif kind == 3:
        array = np.asarray(array * odd)
    elif kind == 4:
        array[...] = odd
    elif kind < 7 and array.ndim:
        shape, axis = list(array.shape), rng.integers(array.ndim)
        shape[axis] = pick(rng, [0, 1, max(shape[axis] - 1, 0), shape[axis] + 1])
        array = np.resize(array, shape)
    elif kind == 7:
        array = pick(rng, [array[None], array.ravel(), array.T, np.flip(array), array.sum()])
    else:  # at an odd address
        array = np.ndarray(array.shape, array.dtype, bytearray(b"." + array.tobytes()), 1)
    return array


def mangled(rng, value, pool):
    if rng.random() < 0.05:
        return pick(rng, [None, None, "text", [], np.zeros(0), 2**64])
    if isinstance(value, np.ndarray):
        return mangled_array(rng, value)
    if isinstance(value, int):
        return pick(rng, [*INTEGERS, value - 1, value + 1])
    if isinstance(value, float):
        return pick(rng, REALS)
    if isinstance(value, dict):
        return dict(mangled_each(rng, pair, pool) for pair in value.items())
    if isinstance(value, list) and rng.random() < 0.3:
        return pick(rng, [[], value[1:], value + value[:1]])
    if isinstance(value, list | tuple):
        return mangled_each(rng, value, pool)
    return pick(rng, pool.get(type(value), [value]))


def mangled_each(rng, values, pool):
    """Mangles at least one of the values."""
    chosen = rng.integers(len(values) or 1)
    return [
        mangled(rng, value, pool) if place == chosen or rng.random() < 0.15 else value
        for place, value in enumerate(values)
    ]


def gather(value, pool):
    if isinstance(value, list | tuple):
        for part in value:
            gather(part, pool)
    elif type(value).__module__ == _core.__name__:
        pool[type(value)].append(value)


def fuzz_bindings(seed, folder):
    rng, pool = np.random.default_rng(seed), defaultdict(list)
    calls, threads = sound_calls(rng), _core.set_threads(1)
    gather(calls + sound_calls(rng), pool)
    try:
        for _ in range(1500):
            name, arguments = pick(rng, calls)
            with suppress(*REFUSALS), np.errstate(all="ignore"):
                # The newest objects are the likeliest to be damaged.
                recent = {kind: own[-3:] for kind, own in pool.items()}
                arguments = mangled_each(rng, arguments, pick(rng, [pool, recent]))
                gather(call(name, arguments), pool)
    finally:
        _core.set_threads(threads)
