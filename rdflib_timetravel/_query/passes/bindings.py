"""`initBindings`: as in rdflib, each variable has its value everywhere in the query, subqueries included."""

from collections.abc import Mapping
from dataclasses import replace

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._query.tree import (
    TRUE,
    Call,
    Expression,
    Group,
    InGraph,
    Join,
    Operator,
    PathPattern,
    Select,
    Triple,
    Values,
    Var,
    rewritten,
    transformed,
)


def bind(root: Operator, bindings: Mapping[Var, Term]) -> Operator:
    def given(operator: Operator, variables: tuple[Var | None, ...]) -> Operator:
        """The operator, joined to the values of those of the variables that have one."""
        columns = tuple(variable for variable in bindings if variable in variables)
        if not columns:
            return operator
        return Join((Values(columns, (tuple(bindings[column] for column in columns),)), operator))

    def substituted(part: Expression) -> Expression:
        if isinstance(part, Var):
            return bindings.get(part, part)
        if isinstance(part, Call) and part.name == "BOUND" and not isinstance(part.arguments[0], Var):
            return TRUE
        return part

    def rule(operator: Operator) -> Operator:
        if isinstance(operator, PathPattern):
            # A path of no length matches a constant even if the graph lacks it.
            subject, value = (
                bindings.get(end, end) if isinstance(end, Var) else end for end in _ends(operator)
            )
            return given(replace(operator, subject=subject, object=value), operator.variables)
        if isinstance(operator, Triple | Values):
            return given(operator, operator.variables)
        if isinstance(operator, InGraph) and isinstance(operator.name, Var) and operator.name in bindings:
            return given(replace(operator, name=bindings[operator.name]), (operator.name,))
        if isinstance(operator, Select | Group):
            unbound = tuple(each for each in _inputs(operator) if each not in operator.child.variables)
            return replace(operator, child=given(operator.child, unbound))
        if operator.expression is not None:
            return operator.rebuilt(list(operator.children), rewritten(operator.expression, substituted))
        return operator

    return transformed(root, rule)


def _ends(pattern: PathPattern) -> tuple[Term, Term]:
    return pattern.subject, pattern.object


def _inputs(operator: Select | Group) -> tuple[Var | None, ...]:
    if isinstance(operator, Select):
        return operator.columns
    return (*operator.keys, *[aggregate.argument for _, aggregate in operator.aggregates])
