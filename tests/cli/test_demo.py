import re

from support import run_cli


def test_the_demo_beats_both_baselines_and_draws_them(tmp_path):
    result = run_cli("demo", "--plot", tmp_path / "errors.png")
    assert result.exit_code == 0
    worst = {
        name: float(re.search(rf"{name} +([\d.]+)", result.stdout)[1])
        for name in ("gammatwo", "Noisy histogram", "Independent noise")
    }
    assert 1.5 * worst.pop("gammatwo") < min(worst.values())
    assert "free" in result.stdout
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_errors_are_one_message_and_an_exit_code():
    for arguments, code, message in [
        (["--epsilon", -1], 2, "epsilon"),
        (["--std", 1], 3, "budget"),
    ]:
        result = run_cli("demo", *arguments)
        assert (result.exit_code, result.stdout) == (code, "")
        assert message in result.stderr
