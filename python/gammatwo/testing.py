"""Repeatable noise for tests. Answers made with it are not private."""

from collections.abc import Iterator
from contextlib import contextmanager

from gammatwo import _checks, _core
from gammatwo.privacy.custody import SEEDED_SOURCE

__all__ = ["seeded_noise"]


@contextmanager
def seeded_noise(seed: int) -> Iterator[None]:
    """Objects created inside this block draw their noise, for life, from one seeded generator."""
    source = _core.SeededSource(_checks.whole_number("seed", seed, 0, 2**64 - 1))
    token = SEEDED_SOURCE.set(source)
    try:
        yield
    finally:
        SEEDED_SOURCE.reset(token)
