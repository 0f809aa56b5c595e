"""The options that say how accurate an answer must be, as they are typed."""

import re
from typing import Annotated

import typer

from gammatwo import _checks
from gammatwo.results.display import stated
from gammatwo.strategy.interface import Options

AT_THE_PROMPT = 0.02
SET = re.compile(
    r"\s*set\s+(?P<name>within|std|min[_-]count)(\s*=\s*|\s+to\s+|\s+)(?P<value>[^;]+?)\s*;?\s*",
    re.IGNORECASE,
)
Std = Annotated[float | None, typer.Option(help="The accuracy wanted, in rows.")]
Within = Annotated[
    str | None, typer.Option(help="The accuracy wanted, as a share of each value: 5% or 0.05.")
]
MinCount = Annotated[
    str | None,
    typer.Option(
        help="Hide groups whose noisy count is smaller. auto hides those within noise of empty, "
        "and none shows all."
    ),
]


def options_of(std: float | None, within: str | None, min_count: str | None) -> Options:
    if std is not None:
        _checks.positive("--std", std)
        if within is not None:
            raise ValueError("Give the accuracy as either --std or --within, and not both.")
    share = None if within is None else _checks.written_share("--within", within)
    return Options(std, _min_count("--min-count", min_count), within=share)


def after_set(options: Options, line: re.Match[str]) -> Options:
    """The accuracy that is set last replaces the other kind."""
    name, value = line["name"].lower(), line["value"].strip("'\"")
    if name == "within":
        return options._replace(std=None, within=_checks.written_share(name, value))
    if name == "std":
        return options._replace(std=_checks.positive(name, _number(name, value, "20")), within=None)
    return options._replace(min_count=_min_count("min_count", value))


def in_words(options: Options) -> str:
    aim = f"a std of {options.std:g} rows" if options.std else "the accuracy that pacing allows"
    aim = f"within {stated(options.within)} of each value" if options.within else f"at {aim}"
    hidden = "no groups"
    if options.min_count is not None:
        is_auto = options.min_count == "auto"
        hidden = "empty groups" if is_auto else f"groups under {options.min_count:g} rows"
    return f"Answers are {aim}, and {hidden} are hidden."


def _min_count(name: str, text: str | None) -> float | str | None:
    if text is None or text.lower() == "none":
        return None
    return "auto" if text.lower() == "auto" else _number(name, text, "100, auto or none")


def _number(name: str, text: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{name} takes a value such as {example}, and not {text[:40]!r}."
        ) from None
