import pytest

from fuzz import TARGETS


@pytest.mark.parametrize(("name", "seeds"), [("sql", 25), ("delimited", 25), ("archive", 100)])
def test_mangled_input_gives_a_result_or_a_refusal(name, seeds, tmp_path):
    for seed in range(seeds):
        TARGETS[name](seed, tmp_path)
