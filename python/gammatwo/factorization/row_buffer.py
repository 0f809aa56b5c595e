"""The right matrix R is kept here as it grows, for callers who want to see it."""

import numpy as np

from gammatwo._types import Floats


class GrowingRows:
    """Rows are kept in order of arrival, and a multiple of the identity as its scale alone."""

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._rows = np.empty((0, columns))
        self._count = 0
        self._ridges: list[tuple[int, float]] = []  # (plain rows before it, scale)

    def append(self, rows: Floats) -> None:
        end = self._count + len(rows)
        if end > len(self._rows):
            larger = np.empty((end + end // 2, self._columns))
            larger[: self._count] = self._rows[: self._count]
            self._rows = larger
        self._rows[self._count : end] = rows
        self._count = end

    def append_ridge(self, scale: float) -> None:
        self._ridges.append((self._count, scale))

    def mark(self) -> tuple[int, int]:
        return self._count, len(self._ridges)

    def rewind(self, mark: tuple[int, int]) -> None:
        self._count = mark[0]
        del self._ridges[mark[1] :]

    def times(self, x: Floats) -> Floats:
        return self._interleaved(self._rows[: self._count] @ x, x)

    def dense(self) -> Floats:
        identity = np.eye(self._columns if self._ridges else 0)
        return self._interleaved(self._rows[: self._count], identity)

    def _interleaved(self, plain: Floats, identity: Floats) -> Floats:
        parts, start = [], 0
        for end, scale in self._ridges:
            parts += [plain[start:end], scale * identity]
            start = end
        return np.concatenate([*parts, plain[start:]])
