"""A subquery that only filters the table's rows and computes on them merges into its reader.

Project SUM(pay) AS s                 Project SUM(wage * 12) AS s
  Group by ()                           Group by ()
    Filter pay > 9             ->         Filter (wage * 12) > 9
      Project wage * 12 AS pay              Scan t
        Scan t
"""

from sqlglot import exp

from gammatwo.sql import relation
from gammatwo.sql.dialect.syntax import Expr, bare, place_of, rewritten
from gammatwo.sql.relation import Filter, Group, Project, Relation, is_rows
from gammatwo.sql.scopes import Copier, require_one_row


@relation.everywhere(Project)
def merge_subqueries(node: Project) -> Relation:
    merged: Relation = node
    chain, inner = relation.split(node.input, Filter, Group)
    if isinstance(inner, Project) and is_rows(inner):
        items, copier = inner.items, Copier()

        def item_for(part: exp.Expression) -> Expr | None:
            return None if (place := place_of(part)) is None else copier.copied(items[place])

        chain = [x.mapped(Expr, lambda y: bare(rewritten(y, item_for))) for x in [node, *chain]]
        merged = relation.stacked(chain, inner.input)
    # The next merge drops the items that nothing reads, so they are checked now.
    chain, source = relation.split(merged, Project, Filter, Group)
    for step in reversed(chain) if isinstance(source, relation.Scan) else []:
        for part in step.parts(Expr):
            require_one_row(part)
        if isinstance(step, Group):
            break
    return merged
