"""Statements that are typed or piped in, each given only once it is whole."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from gammatwo.cli import terminal
from gammatwo.cli.accuracy import SET

ABOUT = re.compile(
    r"\s*(show\s+tables|(?P<describe>describe|desc)(\s+(?P<name>[^;]+?))?)\s*;?\s*", re.IGNORECASE
)
_LEAVING = ("quit", "exit", "\\q")
_HELP = """\
End each statement with a semicolon; it may take several lines. Tab completes a name, and the up
arrow or Ctrl-R finds an earlier line.

  SHOW TABLES          the table's name
  DESCRIBE             its columns, or with a column's name, all its values
  SELECT ...;          COUNT, SUM, AVG, STDDEV, CORR or MEDIAN, with WHERE, GROUP BY and the rest
  EXPLAIN SELECT ...;  its steps, its cost and its expected error, without spending
  SET within 5%        the accuracy from now on, as a share of each value; or SET std 20, in rows
  SET min_count none   shows empty groups; auto hides them, and a number hides smaller ones
  help, quit

Each noisy number x comes with x_std, its standard deviation. What earlier answers cover is free."""
_WORDS = "SELECT FROM WHERE GROUP ORDER HAVING LIMIT BETWEEN DISTINCT COUNT SUM AVG MEDIAN"


def statements(names: list[str]) -> Iterator[str]:
    """A statement ends at a semicolon, or at a line that starts another, such as with SELECT."""
    from gammatwo.sql.dialect.script import is_blank, is_finished, split_off

    is_terminal, pending = sys.stdin.isatty(), ""
    read = _editor(names) if is_terminal else lambda _: input()
    if is_terminal:
        terminal.warn("End each statement with a semicolon. Type help, or quit.")
    while True:
        try:
            typed = read("      ... " if pending else "gammatwo> ")  # A paste has several lines.
        except EOFError:
            break
        except KeyboardInterrupt:
            if not is_terminal:
                raise
            pending = ""
            continue
        for line in (x.removeprefix("\ufeff").removesuffix("\r") for x in typed.split("\n")):
            word = line.strip().lower().rstrip(";")
            if word in _LEAVING and is_finished(pending):
                yield from [pending] * (not is_blank(pending))
                return
            if is_blank(pending) and word in ("help", "\\?", "?"):
                terminal.warn(_HELP)
            elif is_blank(pending) and (ABOUT.fullmatch(line) or SET.fullmatch(line)):
                yield line
            else:
                if re.match(r"(select|with|explain)\b", word) and is_finished(pending):
                    yield from [pending] * (not is_blank(pending))
                    pending = ""
                is_first, pending = not pending, f"{pending}{line}\n"
                if ";" in line or is_first:
                    whole, pending = split_off(pending)
                    yield from whole
    if not is_blank(pending):
        yield pending


def _editor(names: list[str]) -> Callable[[str], str]:
    from prompt_toolkit import PromptSession, completion, history, output

    kept: history.History = history.InMemoryHistory()
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "gammatwo")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "history").touch(0o600)
        kept = history.FileHistory(folder / "history")
    spelled = [x if x.isidentifier() else '"' + x.replace('"', '""') + '"' for x in names]
    words = completion.WordCompleter(
        [*spelled, *_WORDS.split(), "DESCRIBE", "EXPLAIN"],
        ignore_case=True,
        pattern=re.compile(r'"?\w*'),
    )
    session: PromptSession[str] = PromptSession(
        history=kept,
        completer=words,
        complete_while_typing=False,
        output=output.create_output(always_prefer_tty=True),
    )
    return session.prompt
