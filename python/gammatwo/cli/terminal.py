"""Tables, plots, progress, errors and exit codes, the same for every command."""

import functools
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ParamSpec, TypeVar

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn, track
from rich.table import Table
from rich.text import Text

from gammatwo._colours import colour_of
from gammatwo._errors import BudgetExceeded, DataChanged, UnmatchedValues
from gammatwo._extras import from_extra
from gammatwo._types import Floats

FAILURE, BAD_INPUT, BUDGET_EXHAUSTED = 1, 2, 3
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")


def plain(text: str) -> str:
    """Users' text cannot steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: repr(found[0])[1:-1], text)


def warn(message: str) -> None:
    print(plain(message), file=sys.stderr, flush=True)  # It goes above any spinner.


def is_interactive() -> bool:
    return sys.stdin.isatty()


def is_watched() -> bool:
    return sys.stdout.isatty()


@contextmanager
def showing_warnings(show: Callable[..., None]) -> Iterator[None]:
    """`show` gets each warning at once, as `warnings.showwarning` would."""
    with warnings.catch_warnings(action="always", category=UnmatchedValues):
        warnings.showwarning = show
        yield


def reporting_errors(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Turns the errors that a user can act on into one message and an exit code."""

    @functools.wraps(command)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            with showing_warnings(lambda warning, *_: warn(str(warning))):
                command(*args, **kwargs)
        except BrokenPipeError:
            raise  # Typer ends quietly.
        except (BudgetExceeded, DataChanged, ValueError, TypeError, OSError, ImportError) as error:
            warn(f"Error: {error}")
            raise typer.Exit(_exit_code(error)) from None

    return run


def _exit_code(error: Exception) -> int:
    if isinstance(error, BudgetExceeded):
        return BUDGET_EXHAUSTED
    wrong_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError
    return BAD_INPUT if isinstance(error, ValueError | TypeError | wrong_path) else FAILURE


def progress(items: Iterable[Item], description: str) -> Iterable[Item]:
    """Shows a bar only on a terminal."""
    if not sys.stderr.isatty():
        return items
    return track(items, description, console=Console(stderr=True), transient=True)


def working(description: str) -> Progress:
    """The context shows a spinner and the time so far, only on a terminal."""
    columns = SpinnerColumn(), "{task.description}", TimeElapsedColumn()
    shown = Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=True, quiet=not sys.stderr.isatty()),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
    shown.add_task(description)
    return shown


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, to_stderr: bool = False
) -> None:
    """The first `left` columns are aligned left, and the rest right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(
            Text(plain(title)), justify="left" if index < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    is_terminal = (sys.stderr if to_stderr else sys.stdout).isatty()
    Console(width=None if is_terminal else 240, stderr=to_stderr).print(table)


def require_writable(*outputs: Path | None, inputs: Sequence[Path] = ()) -> None:
    """Fails before the work, and not after it."""
    for path in filter(None, outputs):
        if not path.parent.is_dir():
            raise ValueError(f"There is no folder {path.parent} to write in. Create it first.")
        if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
            raise ValueError(f"{path} is an input, and would be overwritten. Choose another name.")


class Plot:
    """A plot has a curve for each method. Make it before the work, since it needs an extra."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._figure = from_extra("matplotlib.figure", "plot").Figure((7, 4), layout="constrained")

    def draw(self, curves: Mapping[str, Floats], xlabel: str, ylabel: str) -> None:
        axes = self._figure.subplots()
        for method, curve in curves.items():
            axes.plot(curve, label=method, color=colour_of(method))
        axes.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, None))
        axes.legend()
        self._figure.savefig(self._path)
