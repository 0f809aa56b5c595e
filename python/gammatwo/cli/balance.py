"""`gammatwo balance` and `log`: assign the rows of a file to arms, and audit a trial."""

import json
import os
import re
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import numpy as np
import typer

import gammatwo as g2
from gammatwo import _checks
from gammatwo._types import Ints
from gammatwo.balancing import events, stored
from gammatwo.balancing.balancer import assign_reporting, state_of
from gammatwo.balancing.codecs.common import encode_options
from gammatwo.balancing.features import Features
from gammatwo.balancing.unit_ids import KnownIds, is_blank
from gammatwo.cli import setup, terminal
from gammatwo.cli.balance_report import report
from gammatwo.cli.csv_output import write_csv
from gammatwo.schema.names import name_key, positions
from gammatwo.schema.schema import declaration_of, load_schema
from gammatwo.schema.spelling import is_missing
from gammatwo.schema.text import LATEST_READING

if TYPE_CHECKING:
    from gammatwo.cli.whole_rows import Rows

_LOGGED = ["time", "event", "unit_id", "arm"]
_WITH_A_POINT = re.compile(r"^(\d+)\.0$")  # A spreadsheet or a frame may write a whole id so.
Out = Annotated[Path | None, typer.Option(help="Write here, and not to standard output.")]


def balance(
    file: Annotated[
        Path, typer.Argument(help="A file, a folder or a pattern. Rows arrive in order.")
    ],
    schema: Annotated[
        Path | None, typer.Option(help="A TOML schema of the columns to balance.")
    ] = None,
    out: Out = None,
    arms: Annotated[
        str | None, typer.Option(help="As a,b,c or a=2,b=1. By default, treatment,control.")
    ] = None,
    walk: Annotated[str | None, typer.Option(help="triplet, the default, als or clipped.")] = None,
    seed: Annotated[int | None, typer.Option(help="Makes the assignment repeatable.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the imbalance into this image.")] = None,
    store: Annotated[
        Path | None, typer.Option(help="Start or continue a trial in this file.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The column of ids, if the schema has no [unit].")
    ] = None,
    strata: Annotated[str | None, typer.Option(help="Columns to balance within, as a,b.")] = None,
    weights: Annotated[str | None, typer.Option(help="equal, or as age=2,sex=0.5.")] = None,
    randomness: Annotated[
        float | None, typer.Option(help="The share of units that get a plain draw.")
    ] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Refuse a value that matches nothing.")
    ] = False,
    table: setup.Table = None,
    sheet: setup.Sheet = None,
    setting: setup.Setting = None,
) -> None:
    """Write each row of a file with its arm, balanced on the schema's columns."""
    from gammatwo.cli.enrolment import files_to_enrol, rows_to_enrol

    files = files_to_enrol(file)
    terminal.require_writable(out, plot, inputs=[x for x in (*files, schema, store) if x])
    if store and store.resolve() in [x.resolve() for x in (out, plot) if x]:
        raise ValueError(f"{store} cannot be both the store and an output. Choose another name.")
    figure = terminal.Plot(plot) if plot else None
    given: dict[str, Any] = {
        "schema": schema,
        "arms": arms and _parsed("--arms", arms),
        "walk": walk,
        "strata": strata and [name.strip() for name in strata.split(",")],
        "weights": weights if weights in (None, "equal") else _parsed("--weights", str(weights)),
        "randomness": randomness,
    }
    options = _defaults(store) | {name: x for name, x in given.items() if x is not None}
    if options.get("schema") is None:
        raise ValueError("Give --schema, or a --store that holds a trial of records.")
    reading = options.pop("reading", LATEST_READING)
    options["schema"] = declaration_of(options["schema"])
    # The options that say how to read this file are not kept for a trial's later ones.
    declared = load_schema(setup.declared_by(options["schema"], table, sheet, setting))
    features = Features(declared := declared.with_reading(reading), options.get("strata"))
    id_name = unit or (declared.unit.column if declared.unit else None)
    found = rows_to_enrol(file, files, declared, id_name)
    for finding in found.findings:
        terminal.warn(finding)
    places = positions(features.names, found.header, str(file))
    features.spelling = found.spelling  # It depends on the format and the delimiter.
    records = features.of_rows([[row[i] for i in places] for row in found.rows])
    ids = _ids(found, id_name, file, needs_each=store is not None)
    if store is None:  # A trial in a store checks its own ids.
        for warning in KnownIds().warnings_for(dict.fromkeys(filter(None, ids))):
            terminal.warn(warning)
    elif None in ids:
        terminal.warn("Rows with no id are new units each time that they come. Use --unit.")
    firsts, unit_of_row = _units(ids)
    units = records[firsts]
    if strict:  # It must refuse before a store is made.
        units.check_values(warn=None)
    balancer = g2.Balancer(**options, seed=seed, strict=strict, store=store)
    with terminal.working("Assigning"):
        unit_ids = None if store is None else [ids[row] for row in firsts]
        labels = assign_reporting(balancer, units, unit_ids, terminal.warn)

    name = "arm"
    while name in map(name_key, found.header):
        name = "new_" + name
    rows = ([*row, labels[place]] for row, place in zip(found.rows, unit_of_row, strict=True))
    with _output(out) as target:
        write_csv(
            target, [*found.header, name], rows, ";" if found.spelling.comma_expected else ","
        )
    for column, cells in zip(declared.columns, records.cells.T, strict=True):
        if unmatched := int((cells == column.size).sum()):
            terminal.warn(f"{column.name}: {unmatched:,} missing or outside the schema.")
    state = state_of(balancer)
    if store is not None:
        typer.echo(f"The trial has {balancer.count:,} unit(s).", err=out is None)
        if len(state.stages) > 1 or balancer.count != len(labels):  # The file is not all of it.
            labels = []
    curves = report(units, state.arms, labels, seed, out is None) if labels else {}
    if figure is not None and curves:
        figure.draw(curves, "Units assigned", "Largest gap between arms")
    elif figure is not None:
        terminal.warn(
            "Nothing was drawn. A plot needs a file with the whole trial, on one set of arms."
        )


def log(
    store: Annotated[Path, typer.Argument(help="The file that holds the trial.")],
    out: Out = None,
    format: Annotated[str, typer.Option(help="csv or json.")] = "csv",
) -> None:
    """Export a trial's log, and verify it by replay. The exit code is 1 if an arm differs."""
    _checks.one_of("--format", format, ["csv", "json"])
    terminal.require_writable(out, inputs=[store])
    protocol, logged = stored.read_log(store)
    shown = [event.shown(protocol.options) for event in logged]
    with _output(out) as target:
        if format == "json":
            print(json.dumps(shown), file=target)
        else:
            records, count = protocol.options.records, protocol.options.design.features
            names = records.names if records else [f"x{place}" for place in range(count)]
            taken = {*map(name_key, _LOGGED)}
            header = [f"covariate {name}" if name_key(name) in taken else name for name in names]
            write_csv(target, [*_LOGGED, *header], (_flat(event, len(names)) for event in shown))
    try:
        with terminal.working("Replaying"):
            state = events.verified(protocol.start(), logged)
    except events.Mismatch as error:
        raise g2.StoreError(f"The log does not replay: {error}.") from None
    terminal.warn(f"Verified: a replay gives each of the {state.seen:,} unit(s) its logged arm.")


def _flat(event: dict[str, Any], columns: int) -> list[object]:
    values = event["covariates"] or [None] * columns
    if "arms" in event:
        event = event | {"arm": ",".join(f"{arm}={x:.6g}" for arm, x in event["arms"].items())}
    return [*map(event.get, _LOGGED), *(values.values() if isinstance(values, dict) else values)]


def _output(out: Path | None) -> AbstractContextManager[TextIO]:
    return nullcontext(sys.stdout) if out is None else out.open("w", encoding="utf-8", newline="")


def _defaults(store: Path | None) -> dict[str, Any]:
    """A trial that goes on keeps its own options."""
    if store is None or not os.path.lexists(store):
        return {"arms": ["treatment", "control"]}
    saved = encode_options(stored.read_protocol(store)[0].options)
    names = "schema", "walk", "strata", "weights", "randomness"
    return {name: saved[name] for name in names} | {"reading": saved["reading"] or LATEST_READING}


def _parsed(option: str, text: str) -> list[str] | dict[str, float]:
    parts = [[word.strip() for word in part.split("=")] for part in text.split(",")]
    try:
        if not all(part[0] for part in parts) or len({part[0] for part in parts}) < len(parts):
            raise ValueError
        if option == "--arms" and all(len(part) == 1 for part in parts):
            return [part[0] for part in parts]
        return {name: float(share) for name, share in parts}
    except ValueError:
        plain = "a,b" if option == "--arms" else "equal"
        raise ValueError(f"{option} must be like {plain} or a=2,b=1, not {text!r}.") from None


def _ids(table: "Rows", name: str | None, file: Path, needs_each: bool) -> list[str | None]:
    if name is None:
        return [None] * len(table.rows)
    (place,) = positions([name], table.header, str(file))
    values = ("" if is_missing(row[place]) else str(row[place]) for row in table.rows)
    ids = [None if is_blank(x) else _WITH_A_POINT.sub(r"\1", x) for x in values]
    if needs_each and None in ids:
        raise ValueError(
            f"{ids.count(None):,} row(s) of {file} have an empty {name!r}, and the first is row "
            f"{ids.index(None) + 1:,}. Give each unit an id of its own. Nothing was assigned."
        )
    return ids


def _units(ids: list[str | None]) -> tuple[Ints, Ints]:
    """Returns each unit's first row, and each row's unit. Rows with one id get one arm."""
    first_rows: dict[str, int] = {}
    owners = [row if x is None else first_rows.setdefault(x, row) for row, x in enumerate(ids)]
    return np.unique(np.array(owners, np.int64), return_inverse=True)
