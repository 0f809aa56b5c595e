"""Statements that are typed or piped in, each given only once it is whole."""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress

import typer

from gammatwo.cli import terminal

_LEAVING = ("quit", "exit", "\\q")


def statements() -> Iterator[str]:
    """A statement ends at a semicolon, or at a line that starts another, with SELECT or WITH."""
    from gammatwo.tables.dialect.script import is_blank, is_finished, split_off

    is_terminal, pending = sys.stdin.isatty(), ""
    if is_terminal:
        with suppress(ImportError):
            import readline  # noqa: F401 - gives input() editing and history
        terminal.warn("End each statement with a semicolon. Type quit, or Ctrl-D, to leave.")
    while True:
        try:
            line = input(("      ... " if pending else "gammatwo> ") if is_terminal else "")
        except EOFError:
            break
        except KeyboardInterrupt:
            if not is_terminal:
                raise
            pending = ""
            typer.echo()
            continue
        line = line.removeprefix("\ufeff").removesuffix("\r")
        if line.strip().lower().rstrip(";") in _LEAVING and is_finished(pending):
            break
        if re.match(r"\s*(select|with)\b", line, re.IGNORECASE) and is_finished(pending):
            if not is_blank(pending):
                yield pending
            pending = ""
        is_first, pending = not pending, f"{pending}{line}\n"
        if ";" in line or is_first:
            whole, pending = split_off(pending)
            yield from whole
    if not is_blank(pending):
        yield pending
