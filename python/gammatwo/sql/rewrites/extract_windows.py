"""Each window function and subquery in an expression becomes a node that adds one column.

Project n / SUM(n) OVER ()          Project n / v1
  Project COUNT(*) AS n      ->       Window SUM(n) OVER ()
                                        Project COUNT(*) AS n

One inside an aggregate of the table's own rows stays there, for lowering to refuse.
"""

from dataclasses import replace

from sqlglot import exp

from gammatwo.sql import relation
from gammatwo.sql.dialect.syntax import Expr, rewritten, slot
from gammatwo.sql.relation import Aggregate, Project, Relation, Subquery, Unary, Window


@relation.everywhere(Project)
def extract_windows(node: Project) -> Relation:
    chain = relation.split(node.input, relation.Filter, Aggregate)[0]
    steps = [step for step in [node, *chain] if not relation.is_rows(step.input)]
    if not (node.subqueries or any(x.find(exp.Window) for step in steps for x in step.parts(Expr))):
        return node
    source = steps[-1].input
    for step in reversed([replace(node, subqueries=()), *steps[1:]]):
        source = _extracted(step, source, node.subqueries)
    return source


def _extracted(node: Unary, source: Relation, subqueries: tuple[Relation, ...]) -> Relation:
    def lifted(part: Expr, within: Expr) -> Expr | None:
        nonlocal source
        query = part.args.get("query") if isinstance(part, exp.In) else part
        if isinstance(part, exp.Window):
            call = rewritten(part, lambda x: None if x is part else lifted(x, within))
            source = Window(source, call, within)
        elif isinstance(query, exp.Query):
            is_in = isinstance(part, exp.In)
            subject = rewritten(part.this, lambda x: lifted(x, within)) if is_in else None
            source = Subquery(source, subqueries[query.args["number"].value], subject, within)
        else:
            return None
        return slot(_width(source) - 1, part)

    node = node.mapped(Expr, lambda whole: rewritten(whole, lambda part: lifted(part, whole)))
    return replace(node, input=source)


def _width(node: Relation) -> int:
    chain, node = relation.split(node, Window, Subquery, relation.Filter)
    added = sum(isinstance(x, Window | Subquery) for x in chain)
    if isinstance(node, Aggregate):
        return added + len(node.keys) + len(node.calls) + len(node.groupings)
    return added + (0 if isinstance(node, relation.OneRow) else len(relation.names_of(node)))
