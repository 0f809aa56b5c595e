"""A filter on a filter is one filter, with the inner tests first.

Filter age > 30
  Filter sex = 'F'    ->    Filter sex = 'F' AND age > 30
    Scan t                    Scan t
"""

from gammatwo.sql.relation import Filter, Relation, everywhere


@everywhere(Filter)
def merge_filters(node: Filter) -> Relation:
    if isinstance(node.input, Filter):
        return Filter(node.input.input, node.input.tests + node.tests)
    return node
