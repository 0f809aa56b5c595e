from collections import Counter

import numpy as np
import pytest

from fuzz import TARGETS
from fuzz_bindings import bindings, call, sound_calls
from gammatwo import _core

SEEDS = {"sql": 25, "delimited": 25, "archive": 100, "bindings": 20}


@pytest.mark.parametrize("name", TARGETS)
def test_mangled_input_gives_a_result_or_a_refusal(name, tmp_path):
    for seed in range(SEEDS[name]):
        TARGETS[name](seed, tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_every_overload_of_every_binding_is_fuzzed_from_a_sound_call(seed):
    calls, threads = sound_calls(np.random.default_rng(seed)), _core.set_threads(1)
    for name, arguments in calls:
        call(name, arguments)
    _core.set_threads(threads)
    signatures = {(name, *map(type, arguments)) for name, arguments in calls}
    fuzzed = Counter(name for name, *_ in signatures)
    assert fuzzed.keys() == bindings().keys()
    assert not Counter(bindings()) - fuzzed
