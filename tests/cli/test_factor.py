import numpy as np
import pytest

from gammatwo.cli.matrix_file import read_matrix
from support import run_cli


def test_every_method_is_compared_and_the_first_is_saved(tmp_path):
    np.save(tmp_path / "q.npy", np.tri(16, dtype=bool))
    result = run_cli("factor", tmp_path / "q.npy", "--save", tmp_path / "out.npz")
    ratios = {w[0]: float(w[2]) for w in map(str.split, result.stdout.splitlines()) if len(w) == 3}
    assert "1.704" in result.stdout
    assert 1 < ratios["tuned"] < ratios["nets"] < ratios["paper"]
    with np.load(tmp_path / "out.npz") as saved:
        np.testing.assert_allclose(saved["L"] @ saved["R"], np.tri(16), atol=1e-10)


def test_the_nets_run_on_other_matrices_only_when_asked(tmp_path):
    (tmp_path / "q.csv").write_text("1,2\n3,4\n")
    assert "nets" not in run_cli("factor", tmp_path / "q.csv").output
    result = run_cli("factor", tmp_path / "q.csv", "--method", "nets")
    assert result.exit_code == 2
    assert "zeros and ones" in result.stderr


@pytest.mark.parametrize(
    "content",
    [
        b"1.5,0\n-2,1e3",
        "Weights, 2024 edition\r\na;b\r\n\r\n1,5;0\r\n-2;1.000,0\r\n;\r\n".encode("utf-16"),
        b"\xef\xbb\xbf# note\n  1.5   0\n -2  1000.0\n",
        b'"1.5"\t0\t\n-2\t+1000\t\n',
    ],
)
def test_text_as_people_save_it(content, tmp_path):
    (tmp_path / "q.csv").write_bytes(content)
    np.testing.assert_array_equal(read_matrix(tmp_path / "q.csv"), [[1.5, 0], [-2, 1000]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no numbers"),
        (b"1,2\n3\n", "line 2 has 1"),
        (b"1,2\n3,x\n", "'x' is not"),
        (b"nan,nan\n3,4\n", "'nan' is not"),
        (b"1.234;2\n", "--decimal"),
        (b"\x93NUMPY\x01", "whole .npy"),
        (b"PK\x03\x04", "plain CSV"),
    ],
)
def test_bad_files(content, message, tmp_path):
    (tmp_path / "q").write_bytes(content)
    result = run_cli("factor", tmp_path / "q")
    assert result.exit_code == 2
    assert message in result.stderr
