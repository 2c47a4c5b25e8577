"""Passes over property paths."""

from dataclasses import replace
from itertools import pairwise

from rdflib_timetravel._query.tree import (
    Call,
    Choice,
    Excluding,
    Filter,
    FreshVariables,
    Group,
    InGraph,
    Inverse,
    Join,
    LeftJoin,
    Minus,
    Operator,
    Path,
    PathPattern,
    Repeat,
    Select,
    SequencePath,
    Slot,
    Triple,
    Union,
    Var,
    transformed,
    with_children,
    with_patterns,
)

#: Variables that are known to be a subject or an object in a graph. None is the active graph.
_Nodes = frozenset[tuple[Var, Slot | None]]


def expand_paths(root: Operator) -> Operator:
    """Turn every path but `*`, `+` and `?` into triples, joins and unions, so that they are planned as those are."""
    fresh = FreshVariables("p")

    def rule(operator: Operator) -> Operator:
        if isinstance(operator, PathPattern):
            return expanded(operator.subject, operator.path, operator.object, fresh)
        return operator

    return transformed(root, rule)


def expanded(subject: Slot, path: Path, value: Slot, fresh: FreshVariables) -> Operator:
    """The pattern that a path between two ends stands for."""
    if isinstance(path, str):
        return Triple(subject, path, value)
    if isinstance(path, Inverse):
        return expanded(value, path.path, subject, fresh)
    if isinstance(path, Choice):
        return Union(tuple(expanded(subject, option, value, fresh) for option in path.options))
    if isinstance(path, SequencePath):
        stops = [subject, *[fresh() for _ in path.steps[1:]], value]
        steps = zip(pairwise(stops), path.steps, strict=True)
        return Join(tuple(expanded(start, step, end, fresh) for (start, end), step in steps))
    if isinstance(path, Excluding):
        predicate = fresh()
        return Filter(Triple(subject, predicate, value), Call("NOT IN", (predicate, *path.predicates)))
    if isinstance(path.path, Inverse):
        return expanded(value, Repeat(path.path.path, path.modifier), subject, fresh)
    return PathPattern(subject, path, value)


def step_of(pattern: PathPattern, subject: Var, value: Var, fresh: FreshVariables) -> Operator:
    """The pattern that is repeated. It is only ever followed from a term that has been reached."""
    assert isinstance(pattern.path, Repeat)

    def trusting(operator: Operator) -> Operator:
        return replace(operator, trusts_ends=True) if isinstance(operator, PathPattern) else operator

    return transformed(expanded(subject, pattern.path.path, value, fresh), trusting)


def may_be_empty(path: Path) -> bool:
    """Whether a path can have no length."""
    if isinstance(path, Repeat):
        return path.modifier != "+" or may_be_empty(path.path)
    if isinstance(path, Inverse):
        return may_be_empty(path.path)
    if isinstance(path, Choice):
        return any(map(may_be_empty, path.options))
    return isinstance(path, SequencePath) and all(map(may_be_empty, path.steps))


def trust_ends_of_paths(operator: Operator, known: _Nodes = frozenset()) -> Operator:
    """Mark the paths of which one end is also matched by a triple.

    Between two variables, a path of no length matches only the graph's own nodes. Finding out whether a term is one
    takes a search, which is needless if the solution will have it in a triple anyway.
    """
    if isinstance(operator, PathPattern):
        is_known = any((end, operator.graph) in known for end in operator.variables)
        return replace(operator, trusts_ends=True) if is_known else operator
    if isinstance(operator, Select | Group | InGraph):
        return with_children(operator, trust_ends_of_paths)
    if not operator.children:
        return operator
    if isinstance(operator, Join | Union):
        return with_children(operator, lambda child: trust_ends_of_paths(child, known | _nodes_of(operator)))
    first, *others = operator.children
    # What is known further out has no bearing on whether a right side or an EXISTS matches.
    of_first = _nodes_of(first) | {(end, graph) for end, graph in known if end in first.certain}
    children = [
        trust_ends_of_paths(first, known),
        *[trust_ends_of_paths(other, of_first) for other in others],
    ]
    return operator.rebuilt(
        children, with_patterns(operator.expression, lambda each: trust_ends_of_paths(each, of_first))
    )


def _along_paths(nodes: _Nodes, parts: tuple[Operator, ...]) -> _Nodes:
    """A path that begins or ends at a node of the graph has one at its other end too."""
    paths = [{(end, part.graph) for end in part.variables} for part in parts if isinstance(part, PathPattern)]
    while reached := [ends for ends in paths if ends & nodes and ends - nodes]:
        nodes = nodes.union(*reached)
    return nodes


def _nodes_of(operator: Operator) -> _Nodes:
    if isinstance(operator, Triple):
        return frozenset(
            (end, operator.graph) for end in (operator.subject, operator.object) if isinstance(end, Var)
        )
    if isinstance(operator, PathPattern) and not may_be_empty(operator.path):
        return frozenset((end, operator.graph) for end in operator.variables)
    if isinstance(operator, Join):
        return _along_paths(frozenset().union(*map(_nodes_of, operator.parts)), operator.parts)
    if isinstance(operator, Union):
        return frozenset.intersection(*map(_nodes_of, operator.branches))
    if isinstance(operator, Filter | LeftJoin | Minus):
        return _nodes_of(operator.children[0])
    return frozenset()
