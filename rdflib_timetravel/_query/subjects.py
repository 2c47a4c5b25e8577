"""Rephrasing a query so that it asks which entities it is about."""

from typing import NamedTuple

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.tree import (
    TRUE,
    Extend,
    Filter,
    Group,
    Join,
    Operator,
    PathPattern,
    Select,
    Triple,
    Values,
    Var,
    variables_in,
    walk,
)

_FOUND = Var("?.found")


class Subjects(NamedTuple):
    #: Has a row whenever the query's pattern has a solution, with the values of the variables that are subjects.
    plan: Plan
    #: The subjects that are constants. They count if there is ever a solution.
    constants: list[Term]


def subjects_of(plan: Plan) -> Subjects | None:
    """None if a solution can rest on a subject that it does not show, as in a subquery or along a path."""
    if plan.query.form == "DESCRIBE" or not plan.has_tree or plan.query.has_service:
        return None
    pattern = _where_clause(plan.query.select.child)
    operators = list(walk(pattern))
    if any(isinstance(operator, PathPattern | Group) or _hides_variables(operator) for operator in operators):
        return None
    subjects = [operator.subject for operator in operators if isinstance(operator, Triple)]
    # One variable is always bound, since rdflib drops a row in which none is.
    select = Select(
        Extend(pattern, _FOUND, TRUE), columns=(*variables_in(subjects), _FOUND), is_distinct=True
    )
    query = plan.changed(form="SELECT", select=select, template=()).query
    return Subjects(Plan(query), [subject for subject in subjects if not isinstance(subject, Var)])


def _hides_variables(operator: Operator) -> bool:
    # The pass that follows merges makes a subquery of one triple's variants, which hides nothing.
    return isinstance(operator, Select) and (
        operator.is_sliced or operator.columns != operator.child.variables
    )


def _where_clause(pattern: Operator) -> Operator:
    """A query's pattern without its grouping, and without what comes after that."""
    inner = pattern
    while isinstance(inner, Extend | Filter) or _has_trailing_values(inner):
        inner = inner.children[0]
    return inner.child if isinstance(inner, Group) else pattern


def _has_trailing_values(operator: Operator) -> bool:
    return isinstance(operator, Join) and len(operator.parts) == 2 and isinstance(operator.parts[1], Values)
