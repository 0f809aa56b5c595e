"""Each rewrite is a function from a tree to a tree. Together they make one that can be lowered."""

from gammatwo.schema.schema import Schema
from gammatwo.sql.relation import Relation
from gammatwo.sql.rewrites.distinct_to_group import distinct_to_group
from gammatwo.sql.rewrites.expand_grouping_sets import expand_grouping_sets
from gammatwo.sql.rewrites.extract_aggregates import extract_aggregates
from gammatwo.sql.rewrites.extract_windows import extract_windows
from gammatwo.sql.rewrites.merge_filters import merge_filters
from gammatwo.sql.rewrites.merge_subqueries import merge_subqueries


def rewrite(tree: Relation, schema: Schema) -> Relation:
    """Merging comes before grouping, so that two names for one expression are one key."""
    for each in (distinct_to_group, merge_subqueries, merge_filters, expand_grouping_sets):
        tree = each(tree)
    return extract_windows(extract_aggregates(tree, schema))
