"""DISTINCT on the table's rows groups them by its items, since only groups can be measured.

Distinct              Distinct
  Project sex    ->     Project sex
    Scan t                Group by (sex)
                            Scan t
"""

from sqlglot import exp

from gammatwo.sql import relation
from gammatwo.sql.relation import Distinct, Project, Relation, is_rows


@relation.everywhere(Distinct)
def distinct_to_group(node: Distinct) -> Relation:
    chain, project = relation.split(node, Distinct, relation.Filter)
    if not (isinstance(project, Project) and is_rows(project)):
        return node
    keys = exp.tuple_(*project.items[: len(project.names)])
    return relation.stacked([*chain, project], relation.Group(project.input, (keys,)))
