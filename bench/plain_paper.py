"""The paper's average factorization as written: bisection, with an eigendecomposition a trial."""

import numpy as np

from bench.streams import Matrix


class PlainPrimalDual:
    def __init__(self, n: int, gamma: float, bisections: int = 30) -> None:
        self.gamma = gamma
        self.bisections = bisections
        self.S = np.zeros((n, n))
        self.X = gamma**2 * np.eye(n)

    def covers(self, q: Matrix) -> bool:
        return bool(q @ np.linalg.solve(self.X, q) <= 1)

    def push(self, q: Matrix) -> Matrix:
        """X after q. The stream must stay within γ, so that y is below 1."""
        if self.covers(q):
            return self.X
        low, high = 0.0, 1.0
        for _ in range(self.bisections):
            middle = (low + high) / 2
            values, vectors = self._spectrum(q, middle)
            covered = ((q @ vectors) ** 2 / values).sum() <= 1
            low, high = (low, middle) if covered else (middle, high)
        values, vectors = self._spectrum(q, high)
        self.S += high * np.outer(q, q)
        self.X = vectors * values @ vectors.T
        return self.X

    def _spectrum(self, q: Matrix, y: float) -> tuple[Matrix, Matrix]:
        values, vectors = np.linalg.eigh(self.S + y * np.outer(q, q))
        return self.gamma**2 + 2 * self.gamma * np.sqrt(len(q) * np.maximum(values, 0)), vectors
