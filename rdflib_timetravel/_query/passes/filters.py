"""Passes that let a filter act as early as it can."""

from rdflib_timetravel._ocdm.terms import Term, is_blank, is_typed
from rdflib_timetravel._query.tree import (
    Call,
    Expression,
    Extend,
    Filter,
    Join,
    LeftJoin,
    Minus,
    Operator,
    Union,
    Values,
    Var,
    conjunction,
    conjuncts,
    filtered,
    mentioned_in,
    parts_of,
    transformed,
)

_UNPREDICTABLE = frozenset({"RAND", "UUID", "STRUUID", "BNODE"})


def is_predictable(expression: Expression) -> bool:
    """Whether it has one value for one row. A user's own function may not."""
    for part in parts_of(expression):
        if isinstance(part, Call) and (part.name in _UNPREDICTABLE or is_extension(part.name)):
            return False
    return True


def is_extension(function: str) -> bool:
    """Whether this names a function that SPARQL does not define."""
    return ":" in function and not function.startswith("http://www.w3.org/2001/XMLSchema#")


def can_act_on(condition: Expression, operator: Operator) -> bool:
    """Whether a condition has the same value on an operator's rows as on any rows that extend them."""
    return mentioned_in(condition) <= operator.certain and is_predictable(condition)


def sink_filters(root: Operator) -> Operator:
    """Move each condition below the operators that add nothing which it needs. The join order moves it further."""

    def rule(operator: Operator) -> Operator:
        if isinstance(operator, Filter):
            return _sunk(operator.child, conjuncts(operator.condition))
        if isinstance(operator, LeftJoin):
            own, others = _split(conjuncts(operator.condition), operator.right)
            return LeftJoin(operator.left, _sunk(operator.right, own), conjunction(others))
        return operator

    return transformed(root, rule)


def _sunk(operator: Operator, conditions: list[Expression]) -> Operator:
    if not conditions:
        return operator
    if isinstance(operator, Filter):
        return _sunk(operator.child, conjuncts(operator.condition) + conditions)
    if isinstance(operator, LeftJoin | Minus | Extend):
        first, *others = operator.children
        lower, upper = _split(conditions, first)
        return filtered(operator.rebuilt([_sunk(first, lower), *others], operator.expression), upper)
    if isinstance(operator, Join):
        parts = []
        for part in operator.parts:
            lower = []
            if isinstance(part, LeftJoin | Minus | Extend | Join):
                lower, conditions = _split(conditions, part)
            parts.append(_sunk(part, lower))
        operator = Join(tuple(parts))
    elif isinstance(operator, Union):
        lower, conditions = _split(conditions, operator)
        operator = Union(tuple(_sunk(branch, lower) for branch in operator.branches))
    return filtered(operator, conditions)


def _split(conditions: list[Expression], operator: Operator) -> tuple[list[Expression], list[Expression]]:
    """The conditions that can act on an operator, and the rest."""
    acting: list[Expression] = []
    others: list[Expression] = []
    for condition in conditions:
        (acting if can_act_on(condition, operator) else others).append(condition)
    return acting, others


def equalities_to_values(root: Operator) -> Operator:
    """`FILTER(?s = :a)` and `FILTER(?s IN (:a, :b))` become VALUES, from which a plan can start."""

    def rule(operator: Operator) -> Operator:
        if not isinstance(operator, Filter):
            return operator
        tables: list[Operator] = []
        conditions = []
        for condition in conjuncts(operator.condition):
            variables = mentioned_in(condition)
            terms = (
                _only_terms(condition)
                if len(variables) == 1 and variables <= operator.child.certain
                else None
            )
            if terms is None:
                conditions.append(condition)
            else:
                tables.append(Values(tuple(variables), tuple((term,) for term in dict.fromkeys(terms))))
        return filtered(Join((*tables, operator.child)), conditions) if tables else operator

    return transformed(root, rule)


def _only_terms(condition: Expression) -> list[Term] | None:
    """The terms for which a condition on one variable is true, if it just lists them."""
    if not isinstance(condition, Call):
        return None
    if condition.name == "||":
        terms = []
        for alternative in map(_only_terms, condition.arguments):
            if alternative is None:
                return None
            terms += alternative
        return terms
    arguments = list(condition.arguments)
    if condition.name in ("=", "SAMETERM") and isinstance(arguments[1], Var):
        arguments.reverse()
    if condition.name not in ("=", "SAMETERM", "IN") or not isinstance(arguments[0], Var):
        return None
    listed = [each for each in arguments[1:] if isinstance(each, str) and not isinstance(each, Var)]
    # A typed literal is equal to every other spelling of its value.
    if len(listed) < len(arguments) - 1 or any(is_typed(term) or is_blank(term) for term in listed):
        return None
    return listed
