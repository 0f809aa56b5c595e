"""A result's rows can be shown in a terminal, a notebook or a plot."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from gammatwo._colours import colour_of
from gammatwo._extras import from_extra

_MOST_ROWS_SHOWN = 100
_MOST_LABELS = 30


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if 100 <= abs(value) < 1e30 else f"{value:.4g}"
    return "NULL" if value is None else str(value) or "''"


def percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 or share == 0 else "under 0.1%"


def stated(share: float) -> str:
    """Gives a share as its user would write it, as 5% or 0.25%."""
    return f"{float(f'{100 * share:.3g}'):,g}%"


def html(columns: list[str], rows: list[dict[str, Any]], notes: list[str]) -> str:
    head = "".join(f"<th>{_inert(name)}</th>" for name in columns)
    body = "".join(
        "<tr>" + "".join(f"<td>{_inert(cell_text(row[x]))}</td>" for x in columns) + "</tr>"
        for row in rows[:_MOST_ROWS_SHOWN]
    )
    if len(rows) > _MOST_ROWS_SHOWN:
        notes = [f"The first {_MOST_ROWS_SHOWN} of {len(rows):,} rows.", *notes]
    below = "".join(f"<p>{_inert(note)}</p>" for note in notes)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{below}"


def _inert(text: str) -> str:
    """A notebook would set what is between two dollar signs as a formula."""
    return escape(text).replace("$", "<span>$</span>")


def drawn(
    columns: Mapping[str, list[Any]],
    noisy: list[str],
    name: str,
    ends: Sequence[Any],
    hidden: Any,
    axes: Any,
) -> Any:
    """An interval with no end runs to the edge. `hidden` lists the rows to leave out."""
    axes = axes or from_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if len(hidden):
        kept = np.setdiff1d(np.arange(size := len(columns[name])), hidden)
        columns = {key: [values[row] for row in kept] for key, values in columns.items()}
        ends = [end[kept] for end in ends]
        title = f"{len(hidden):,} of the {size:,} groups are hidden, as within noise of empty"
        axes.set_title(title, loc="right", fontsize="small")
    beside = {x + suffix for x in noisy for suffix in ("", "_std", "_low", "_high", "_rounding")}
    keys = [key for key in columns if key not in beside]
    values, places = columns[name], np.arange(len(columns[name]))
    known = [place for place in places if values[place] is not None]
    axes.plot(known, [values[x] for x in known], "o", color=colour_of("gammatwo"))
    for place in known:
        bar = [end[place] for end in ends if end[place] not in (None, -np.inf, np.inf)]
        if len(bar) == 2:
            axes.plot([place, place], bar, color=colour_of("gammatwo"))
        else:
            axes.axvline(place, color=colour_of("gammatwo"), linestyle=":")
    ticks = places[:: -(-len(places) // _MOST_LABELS) or 1]
    labels = [", ".join(cell_text(columns[key][place]) for key in keys) for place in ticks]
    axes.set_xticks(ticks, labels, rotation=45, ha="right", parse_math=False)
    axes.set_xlabel(", ".join(keys), parse_math=False)
    axes.set_ylabel(name, parse_math=False)
    return axes
