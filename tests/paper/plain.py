"""These are the nets and the reductions as the paper states them, with no thought for speed.

Each `push` gives the rows that R gains, as {key: (row, is_identity)}, and ℓ as {key: entry}.
"""

import math

import numpy as np

PACKING = 4


def fitted(weights, n, d, most_rows, bound):
    """Scales so that the dearest edges that Haussler's lemma allows just meet the bound."""
    layers = [(n * 2.0 ** (1 - i) / x**2, PACKING * 2 ** (d * i)) for i, x in enumerate(weights, 1)]
    worst = 0
    for cost, room in sorted(layers, reverse=True):
        worst, most_rows = worst + cost * min(room, most_rows), max(most_rows - room, 0)
    return [x * math.sqrt(worst / bound) for x in weights]


class Net:
    """The net's bound is in m if that is given, and else in N."""

    def __init__(self, n, d, m=None):
        log = max(math.log2(n), 1)
        if m is None:
            h = math.floor((math.log2(n) - 2 * math.log2(log)) / d)
            shape = [(1 + h - i) ** -1.5 for i in range(1, h + 1)]
            self.weights = fitted(shape, n, d, math.inf, n / math.log2(4 * n))
        else:
            fullest = math.ceil(math.log2(m) / d)
            shape = [(1 + abs(fullest - i)) ** -1.5 for i in range(1, math.ceil(log) + 1)]
            self.weights = fitted(shape, n, d, m, n)
        self.n, self.has_identity, self.is_new = n, m is None, True
        # Each vector of a layer, with the part of ℓ that its path to the root gives.
        self.layers = [[(np.zeros(n), {})], *([] for _ in self.weights)]

    def push(self, q):
        h, rows = len(self.weights), {}
        if self.is_new and self.has_identity:
            rows = {x: (row, True) for x, row in enumerate(np.eye(self.n))}
        self.is_new = False
        for i in range(h, -1, -1):
            radius = 0 if i == h and not self.has_identity else self.n / 2**i
            close = [x for x in self.layers[i] if np.abs(x[0] - q).sum() <= radius]
            if close:
                break
        vector, path = min(close, key=lambda x: np.abs(x[0] - q).sum())
        if i < h and (q != vector).any():
            key = i, len(self.layers[i + 1])
            rows[key], path = ((q - vector) / self.weights[i], False), path | {key: self.weights[i]}
        for layer in self.layers[i + 1 :]:
            layer.append((vector := q, path))
        return rows, path | (dict(enumerate(q - vector)) if self.has_identity else {})


class Scripted:
    def __init__(self, script):
        self.script, self.count = script, 0

    def push(self, q):
        rows, ell = self.script(q)
        self.count = len(ell)
        first = self.count - len(rows)
        return {first + i: (row, False) for i, row in enumerate(rows)}, dict(enumerate(ell))


class Insertions:
    def __init__(self, n, start, scale):
        self.n, self.start, self.scale, self.order, self.instances = n, start, scale, [], {}

    def push(self, q, joining):
        self.order += list(joining)
        rows, ell, first = {}, {}, 0
        for k in (k for k in range(20, -1, -1) if len(self.order) >> k & 1):
            columns, first = tuple(self.order[first : first + 2**k]), first + 2**k
            if columns not in self.instances:
                self.instances[columns] = len(self.instances), self.start(2**k)
            name, instance = self.instances[columns]
            new, entries = instance.push(q[list(columns)])
            for key, (row, is_identity) in new.items():
                rows[name, key] = np.bincount(columns, row, self.n) / self.scale(k), is_identity
            ell |= {(name, key): entry * self.scale(k) for key, entry in entries.items()}
        return rows, ell


class Deletions:
    def __init__(self, n, scale):
        self.scale, self.live, self.gone, self.sources, self.released = (
            scale,
            np.zeros(n),
            [],
            {},
            set(),
        )

    def push(self, inserted, live):
        rows, leaving, self.live = {}, self.live > live, live.copy()
        if leaving.any():
            self.gone.append(leaving)
            for key, (row, is_identity, before) in self.sources.items():
                i = len(self.gone) - before
                rows[key, i] = -row * np.any(self.gone[-(i & -i) :], axis=0) * (not is_identity)
        for key, (row, is_identity) in inserted[0].items():
            rows[key, 0] = row * live
            self.sources[key] = row * live, is_identity, len(self.gone)
        rows = {key: (row / self.scale, False) for key, row in rows.items() if row.any()}
        self.released |= rows.keys()
        ell = {}
        for key, entry in inserted[1].items():
            row, is_identity, before = self.sources[key]
            count = len(self.gone) - before
            terms = {(key, count >> k << k) for k in range(20)} & self.released
            if (row * live).any() or not is_identity:
                ell |= dict.fromkeys(terms, entry * self.scale)
        return rows, ell


class Zones:
    def __init__(self, n, start, is_optimised):
        top = int(math.log2(n))
        if is_optimised:
            squares = (1.0 + top - np.arange(top + 1)) ** 3
            identities = np.cumsum(1 / squares)[::-1]
            self.limits = 2 * np.cumsum(1 / squares / np.log2(4 * 2 ** np.arange(top + 1)))[::-1]
            self.scale = math.sqrt((identities + self.limits * math.log2(4 * n)).sum())
        else:
            squares, self.limits = np.full(top + 1, math.log2(2 * n)), [2] * (top + 1)
            self.scale = math.sqrt(2 * math.log2(2 * n))
        leaving = 1 if is_optimised else math.sqrt(math.log2(4 * n))
        self.insertions = [Insertions(n, start, lambda k: squares[k] ** 0.5) for _ in self.limits]
        self.deletions = [Deletions(n, leaving) for _ in self.limits]
        self.live, self.squares = np.zeros((2, top + 1, n))
        self.waiting = range(n)

    def push(self, q):
        rows, ell, moving, self.waiting = {}, {}, self.waiting, []
        for zone, (live, squares) in enumerate(zip(self.live, self.squares, strict=True)):
            inserted = self.insertions[zone].push(q, moving)
            squares += sum(row**2 for row, is_identity in inserted[0].values() if not is_identity)
            live[list(moving)] = 1
            moving = np.flatnonzero(live * squares > self.limits[zone]).tolist()
            live[moving] = 0
            new, entries = self.deletions[zone].push(inserted, live)
            rows |= {(zone, key): (row / self.scale, False) for key, (row, _) in new.items()}
            ell |= {(zone, key): entry * self.scale for key, entry in entries.items()}
        return rows, ell


def assert_same_step(rows, ell, plain):
    """The order of R's rows is left open."""
    ours = np.reshape([row for row, _ in plain[0].values()], (-1, rows.shape[1]))
    probes = np.cos(np.outer(np.arange(rows.shape[1]), [1, 2, 3]))
    assert len(rows) == len(ours)
    np.testing.assert_allclose(rows.T @ (rows @ probes), ours.T @ (ours @ probes), atol=1e-9)
    entries = np.array(list(plain[1].values()))
    np.testing.assert_allclose(*(np.sort(x[np.abs(x) > 1e-9]) for x in (ell, entries)), rtol=1e-9)
