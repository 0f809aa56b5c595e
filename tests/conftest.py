import os

# Test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import copy
import itertools
import signal
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings

from engines import postgres, postgres_server, spark, spark_driver  # noqa: F401
from gammatwo.privacy.curator import Curator
from gammatwo.sources import opening
from gammatwo.sources import sealed as growing
from gammatwo.testing import seeded_noise
from support import force_route

CORE_FOLDERS = {"factorization", "paper"}
CORE_FILES = {
    "test_noise",
    "test_histogram",
    "test_faults",
    "test_walks",
    "test_balancer",
    "test_format_2",
}

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate] if os.environ.get("GAMMATWO_NO_SHRINKING") else list(Phase),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def seeded():
    with seeded_noise(20):
        yield


@pytest.fixture
def ctrl_c_after(monkeypatch):
    """Sends SIGINT amid the work, whatever the speed, and even in a job that ignores it."""

    @contextmanager
    def interrupted(measurements):
        measure, count = Curator._measure, itertools.count(1)

        def counted(*arguments):
            noisy = measure(*arguments)
            if next(count) == measurements:
                signal.raise_signal(signal.SIGINT)
            return noisy

        monkeypatch.setattr(Curator, "_measure", counted)
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with pytest.raises(KeyboardInterrupt):
                yield
        finally:
            signal.signal(signal.SIGINT, inherited)

    return interrupted


@pytest.fixture(params=["cell", "span", "split", "split span", "lumped", "mixed"])
def form(request, monkeypatch):
    """Forces small tables onto each route and form. "mixed" lets them choose as wide ones do."""
    force_route(request.param, monkeypatch)
    return request.param


@pytest.fixture
def read_once(monkeypatch):
    """For many seals of one source that does not change, where reading is not what is tested."""
    read, whole = growing.open_periods, []

    def remembered(rows, schema, since):
        if not whole:
            time = replace(schema.time, sealed=schema.time.column.size)
            whole.append(read(rows, replace(schema, time=time), None)[0])
        counts = copy.copy(whole[0])
        counts.fingerprints = whole[0].fingerprints[: schema.time.sealed]
        return counts, []

    monkeypatch.setattr(growing, "open_periods", remembered)
    monkeypatch.setattr(opening, "check_periods", lambda *_: None)


def pytest_collection_modifyitems(items):
    """`-m core` picks the tests that lean on compiled arithmetic, to repeat on another core."""
    for item in items:
        if item.path.parent.name in CORE_FOLDERS or item.path.stem in CORE_FILES:
            item.add_marker("core")
