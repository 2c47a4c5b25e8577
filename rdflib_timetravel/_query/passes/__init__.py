"""The passes that rewrite a query's tree before it runs, and their order. Each keeps the answer as it was.

`merges.py` and `bindings.py` come before all these, since they change what the query asks.
"""

from collections.abc import Callable

from rdflib_timetravel._query.passes.equality_joins import equalities_to_joins
from rdflib_timetravel._query.passes.filters import equalities_to_values, sink_filters
from rdflib_timetravel._query.passes.graphs import sink_graphs
from rdflib_timetravel._query.passes.join_shapes import flatten_joins, separate_repeated_variables
from rdflib_timetravel._query.passes.path_rules import expand_paths, trust_ends_of_paths
from rdflib_timetravel._query.tree import Operator

Pass = Callable[[Operator], Operator]

#: `join_order.py` follows these. It runs afresh each time, since it asks the source for estimates.
FOR_NATIVE_ENGINE: tuple[Pass, ...] = (
    expand_paths,
    sink_graphs,
    separate_repeated_variables,
    sink_filters,
    equalities_to_values,
    flatten_joins,
    equalities_to_joins,
    trust_ends_of_paths,
)
FOR_RDFLIB_ENGINE: tuple[Pass, ...] = (
    expand_paths,
    sink_filters,
    equalities_to_values,
    flatten_joins,
    trust_ends_of_paths,
)


def rewritten_by(passes: tuple[Pass, ...], operator: Operator) -> Operator:
    for rewrite in passes:
        operator = rewrite(operator)
    return operator
