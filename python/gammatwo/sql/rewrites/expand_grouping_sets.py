"""ROLLUP, CUBE and GROUPING SETS become a list of sets of distinct keys.

Group by (a), ROLLUP ((b), (c))    ->    Aggregate by (a, b, c), (a, b), (a)
"""

import itertools

from sqlglot import exp

from gammatwo.sql.clauses import MOST_ITEMS
from gammatwo.sql.dialect.syntax import Expr, bare
from gammatwo.sql.relation import Aggregate, Group, Relation, everywhere

MOST_GROUPING_SETS = 64


@everywhere(Group)
def expand_grouping_sets(node: Group) -> Relation:
    places: dict[Expr, int] = {}
    sets: list[tuple[int, ...]] = [()]
    for part in node.keys:
        choices = _choices(part, places)
        _require_few(len(sets) * len(choices))
        sets = [tuple(dict.fromkeys(a + b)) for a in sets for b in choices]
    if len(places) > MOST_ITEMS:
        raise ValueError(f"GROUP BY is past the limit of {MOST_ITEMS} keys.")
    return Aggregate(node.input, tuple(places), tuple(sets))


def _choices(node: Expr, places: dict[Expr, int]) -> list[tuple[int, ...]]:
    """Gives the sets that one part of GROUP BY offers, and adds its new keys to `places`."""
    if isinstance(node, exp.Tuple):
        return [tuple(places.setdefault(bare(key), len(places)) for key in node.expressions)]
    if isinstance(node, exp.GroupingSets):
        return [choice for part in node.expressions for choice in _choices(part, places)]
    parts = [_choices(part, places)[0] for part in node.expressions]
    _require_few(2 ** len(parts) if isinstance(node, exp.Cube) else len(parts) + 1)
    counts = range(len(parts), -1, -1)
    if isinstance(node, exp.Rollup):
        return [sum(parts[:count], ()) for count in counts]
    return [sum(some, ()) for count in counts for some in itertools.combinations(parts, count)]


def _require_few(count: int) -> None:
    if count > MOST_GROUPING_SETS:
        raise ValueError(
            f"GROUP BY is past the limit of {MOST_GROUPING_SETS} grouping sets. Use fewer keys."
        )
