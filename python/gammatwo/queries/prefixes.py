"""The optimal factorization of all prefixes of n cells less half the total, in closed form.

Row t of S is +1 on the cells up to t and −1 after them. Each row is the one before, shifted with
a change of sign where it wraps, so S is diagonal in the Fourier basis of odd frequencies
(Henzinger and Upadhyay's group algebra factorization). R has the same form, with the roots of the
magnitudes of S's eigenvalues, rounded to integers. L = S R⁻¹ is exact for that rounded R.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gammatwo._types import Floats

FULL_BITS = 20
BITS_BESIDE_WEIGHTS = 10  # The rest of a whole number is left for a clipped row.


class Prefixes:
    """R is `column` and its shifts, scaled to norm 1 or just under.

    privacy/stability applies R and bounds its norm for itself, so only accuracy rests on this.
    """

    def __init__(self, size: int, bits: int) -> None:
        self._twist = np.exp(1j * np.pi * np.arange(size) / size)
        signs = self._spectrum(np.ones(size))
        root = self._from_spectrum(np.sqrt(np.abs(signs)))
        self.column = np.rint(root * (1 << bits) / np.linalg.norm(root)).astype(np.int64)
        scale = math.isqrt(int(self.column @ self.column)) + 1
        self._left = signs / self._spectrum(self.column / scale)
        products = self._from_spectrum(np.abs(self._left) ** 2)  # of L's rows, by their distance
        self.norm = math.sqrt(products[0])
        # Each answer's correlation is with the last but one, which is the total without NULL.
        self.correlations = products[size - 2 :: -1] / products[0]

    def decoded(self, values: Floats) -> Floats:
        """Applies L / `norm`, less its last row, along the last axis."""
        return self._from_spectrum(self._spectrum(values) * self._left)[..., :-1] / self.norm

    def _spectrum(self, x: Floats) -> NDArray[np.complex128]:
        return np.fft.fft(x * self._twist)

    def _from_spectrum(self, spectrum: NDArray[np.inexact]) -> Floats:
        return np.asarray((np.fft.ifft(spectrum) / self._twist).real)


@lru_cache(maxsize=64)
def prefixes(size: int, bits: int = FULL_BITS) -> Prefixes:
    return Prefixes(size, bits)
