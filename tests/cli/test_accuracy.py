"""--within and --min-count, and what the prompt starts at."""

import json

import pytest

from gammatwo.cli import terminal
from support import run_cli

COUNT = "SELECT kind, COUNT(*) AS n FROM t GROUP BY kind"


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A store refuses seeded noise, so an empty group is given no chance to stand out.
    monkeypatch.setattr("gammatwo.results.measured._CHANCE_THAT_AN_EMPTY_GROUP_STANDS_OUT", 1e-8)
    (tmp_path / "t.csv").write_text("kind\n" + "full\n" * 20_000)
    (tmp_path / "s.toml").write_text('[columns]\nkind = { values = ["full", "void"] }')
    arguments = ["init", "store", "--data", "t.csv", "--schema", "s.toml", "--epsilon", 1]
    return lambda *more: run_cli(*arguments, *more)


def rows(*options):
    return json.loads(run_cli("query", "store", COUNT, "--format", "json", *options).stdout)


def reached():
    """Asks for so little that nothing is measured."""
    row = rows("--within", "99%")[0]
    return 1.96 * row["n_std"] / row["n"]


def test_within_is_a_percentage_or_a_share(init):
    init()
    first, again = (rows("--within", x)[0]["n"] for x in ("5%", "0.05"))
    assert first == pytest.approx(again) and 0.03 < reached() < 0.0501
    assert len(rows("--within", "5%", "--min-count", "auto")) == 1


@pytest.mark.parametrize(
    "options",
    [["--within", "5"], ["--within", "%"], ["--within", "5%", "--std", 9], ["--min-count", "few"]],
)
def test_bad_options_are_named(init, options):
    assert init("--within", "100%").exit_code == 2 and init().exit_code == 0
    for command in ("query", "quote"):
        result = run_cli(command, "store", COUNT, *options)
        assert result.exit_code == 2 and options[0] in result.stderr


@pytest.mark.parametrize(("default", "share"), [([], 0.02), (["--within", "10%"], 0.1)])
def test_the_prompt_starts_at_the_default_and_hides_empty_groups(init, default, share):
    init(*default)
    shown = run_cli("query", "store", stdin=COUNT)
    assert "void" not in shown.stdout and "2 of the 3 groups are hidden" in shown.stderr
    assert 0.4 * share < reached() < 1.001 * share
    assert ("within 10%" in run_cli("status", "store").stdout) == bool(default)
    changed = run_cli("query", "store", stdin=f"SET within 0.5%\nset min_count = none;\n{COUNT}")
    assert "void" in changed.stdout and reached() < 0.00501


def test_a_script_gets_every_group_and_a_terminal_does_not(init, monkeypatch):
    init()
    assert "void" in run_cli("query", "store", COUNT).stdout and reached() < 0.005
    monkeypatch.setattr(terminal, "is_watched", lambda: True)
    assert "void" not in run_cli("query", "store", COUNT).stdout and len(rows()) == 3
    assert "void" in run_cli("query", "store", COUNT, "--min-count", "none").stdout


def test_a_warning_is_marked_and_given_once(init):
    init()
    errors = run_cli("query", "store", f"SELECT AVG(n) FROM ({COUNT})").stderr
    assert errors.startswith("Warning: 2 of the 3 groups") and errors.count("\n") == 1


def test_a_quote_gives_the_error(init):
    init()
    assert "n ±19.6" in run_cli("quote", "store", COUNT, "--std", 10).stdout
    assert "at most 10.0%" in run_cli("quote", "store", COUNT, "--within", "0.01%").stdout
    rows("--within", "0.01%")
    again = run_cli("quote", "store", COUNT, "--within", "0.01%").stdout
    assert "cost nothing" in again and "short of 0.01%" in again
