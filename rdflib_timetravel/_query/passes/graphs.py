"""Moving GRAPH onto the triples within it, so that they are planned with all the others."""

from dataclasses import replace

from rdflib_timetravel._ocdm.scope import EVERYTHING, Pattern
from rdflib_timetravel._query.passes.path_rules import may_be_empty
from rdflib_timetravel._query.tree import (
    Call,
    Extend,
    Filter,
    Group,
    InGraph,
    Join,
    LeftJoin,
    Minus,
    Operator,
    PathPattern,
    Repeat,
    Select,
    Slot,
    Triple,
    Union,
    Values,
    Var,
    parts_of,
    transformed,
    walk,
    with_children,
)


def sink_graphs(root: Operator) -> Operator:
    """A GRAPH that is left is evaluated graph by graph."""

    def rule(operator: Operator) -> Operator:
        if not isinstance(operator, InGraph) or not needs_a_triple(operator.child):
            return operator
        name, child = operator.name, operator.child
        if isinstance(name, Var) and (name in child.mentioned or not _can_share_a_graph(child)):
            return operator
        return in_graph(child, name)

    return transformed(root, rule)


def in_graph(operator: Operator, name: Slot) -> Operator:
    """A pattern with this as its active graph."""
    if isinstance(operator, Triple | PathPattern):
        return replace(operator, graph=name) if operator.graph is None else operator
    if isinstance(operator, InGraph):
        return operator
    return with_children(operator, lambda child: in_graph(child, name))


def needs_a_triple(operator: Operator) -> bool:
    """Whether each solution matches a triple of the active graph. If not, it is a question whether that exists."""
    if isinstance(operator, Triple):
        return operator.graph is None
    if isinstance(operator, PathPattern):
        return operator.graph is None and not may_be_empty(operator.path)
    if isinstance(operator, Join):
        return any(map(needs_a_triple, operator.parts))
    if isinstance(operator, Union):
        return all(map(needs_a_triple, operator.branches))
    if isinstance(operator, Values | InGraph) or (isinstance(operator, Group) and not operator.keys):
        return False
    return needs_a_triple(operator.children[0])


def required_patterns(operator: Operator) -> list[Pattern]:
    """Patterns of which the active graph must match one, if an operator is to have a solution there."""
    if not needs_a_triple(operator):
        return [EVERYTHING]
    if isinstance(operator, Triple):
        return [constants_of(operator)]
    if isinstance(operator, PathPattern):
        step = operator.path.path if isinstance(operator.path, Repeat) else None
        if not isinstance(step, str):
            return [EVERYTHING]
        return [constants_of(Triple(operator.subject, step, Var("?")))]
    if isinstance(operator, Union):
        return [pattern for branch in operator.branches for pattern in required_patterns(branch)]
    if isinstance(operator, Join):
        return min(map(required_patterns, operator.parts), key=lambda patterns: max(map(_cost, patterns)))
    return required_patterns(operator.children[0])


def constants_of(triple: Triple) -> Pattern:
    slots = (triple.subject, triple.predicate, triple.object)
    return Pattern(*[None if isinstance(slot, Var) else slot for slot in slots])


def _cost(pattern: Pattern) -> tuple[bool, int]:
    """A pattern with a subject is the cheapest to read, and after that the one with the most constants."""
    return pattern.subject is None, pattern.count(None)


def _can_share_a_graph(pattern: Operator) -> bool:
    """Whether one variable in all of a pattern's triples has the effect of evaluating it in each graph."""
    for operator in walk(pattern):
        if isinstance(operator, PathPattern | Select | Group | InGraph | Minus):
            return False
        # A step that looks at other triples must know in which graph it stands.
        if isinstance(operator, LeftJoin | Filter | Extend) and not needs_a_triple(operator.children[0]):
            parts = [] if operator.expression is None else parts_of(operator.expression)
            if isinstance(operator, LeftJoin) or not all(isinstance(part, str | Call) for part in parts):
                return False
    return True
