"""The optimal factorization of all prefixes of n cells less half the total, in closed form.

Row t of S is +1 on the cells up to t and −1 after them. Each row is the one before, shifted with
a change of sign where it wraps, so S is diagonal in the Fourier basis of odd frequencies
(Henzinger and Upadhyay's group algebra factorization). R has the same form, with the roots of the
magnitudes of S's eigenvalues, rounded to integers. L = S R⁻¹ is exact for that rounded R.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gammatwo._types import Floats, Ints

_PRECISION = 1 << 20
_PRODUCTS_AT_ONCE = 1 << 26  # so that Ctrl-C is heard


class Prefixes:
    """R is `column` and its shifts, over `divisor`, so its columns have norm at most 1."""

    def __init__(self, size: int) -> None:
        self._twist = np.exp(1j * np.pi * np.arange(size) / size)
        signs = self._spectrum(np.ones(size))
        root = self._from_spectrum(np.sqrt(np.abs(signs)))
        self.column = np.rint(root * _PRECISION / np.linalg.norm(root)).astype(np.int64)
        self.divisor = math.isqrt(int(self.column @ self.column)) + 1
        self._left = signs / self._spectrum(self.column / self.divisor)
        products = self._from_spectrum(np.abs(self._left) ** 2)  # of L's rows, by their distance
        self.norm = math.sqrt(products[0])
        # Between each answer and the last but one, which is the total without NULL.
        self.correlations = products[size - 2 :: -1] / products[0]

    def encoded(self, counts: Ints, axis: int) -> Ints:
        """`divisor` · R applied along an axis, exactly."""
        lags = np.subtract.outer(*[np.arange(len(self.column))] * 2)
        matrix = np.where(lags >= 0, 1, -1) * self.column[lags]
        moved = np.moveaxis(counts, axis, -1)
        rows = moved.reshape(-1, len(matrix))
        pieces = np.array_split(rows, 1 + rows.size * len(matrix) // _PRODUCTS_AT_ONCE)
        encoded = np.concatenate([np.einsum("gj,ij", piece, matrix) for piece in pieces])
        return np.ascontiguousarray(np.moveaxis(encoded.reshape(moved.shape), -1, axis))

    def decoded(self, values: Floats) -> Floats:
        """L / `norm` applied along the last axis, less its last row."""
        return self._from_spectrum(self._spectrum(values) * self._left)[..., :-1] / self.norm

    def _spectrum(self, x: Any) -> Any:
        return np.fft.fft(x * self._twist)

    def _from_spectrum(self, spectrum: Any) -> Floats:
        return np.asarray((np.fft.ifft(spectrum) / self._twist).real)


@lru_cache(maxsize=64)
def prefixes(size: int) -> Prefixes:
    return Prefixes(size)
