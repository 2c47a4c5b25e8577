"""Passes that bring a query's joins into the shape in which they are ordered and run."""

from typing import Any

from rdflib_timetravel._query.passes.filters import can_act_on
from rdflib_timetravel._query.tree import (
    Call,
    Expression,
    Filter,
    FreshVariables,
    Join,
    Operator,
    Triple,
    Var,
    conjuncts,
    filtered,
    joined,
    transformed,
)


def flatten_joins(root: Operator) -> Operator:
    """Make one join of those within each other, with its filters above it. Braces then have no say in the plan."""

    def rule(operator: Operator) -> Operator:
        if isinstance(operator, Filter) and isinstance(operator.child, Filter):
            inner = operator.child
            return filtered(inner.child, conjuncts(inner.condition) + conjuncts(operator.condition))
        if not isinstance(operator, Join):
            return operator
        parts: list[Operator] = []
        conditions: list[Expression] = []
        for part in operator.parts:
            inner_part = part
            if isinstance(part, Filter) and can_act_on(part.condition, part.child):
                conditions += conjuncts(part.condition)
                inner_part = part.child
            parts += inner_part.parts if isinstance(inner_part, Join) else [inner_part]
        return filtered(joined(parts), conditions)

    return transformed(root, rule)


def separate_repeated_variables(root: Operator) -> Operator:
    """`?x :p ?x` becomes `?x :p ?y FILTER(sameTerm(?x, ?y))`, so that a scan has a column for each position."""
    fresh = FreshVariables("r")

    def rule(operator: Operator) -> Operator:
        if not isinstance(operator, Triple):
            return operator
        slots: list[Any] = []
        conditions: list[Expression] = []
        for slot in operator.slots:
            if isinstance(slot, Var) and slot in slots:
                slots.append(fresh())
                conditions.append(Call("SAMETERM", (slot, slots[-1])))
            else:
                slots.append(slot)
        return filtered(Triple(*slots), conditions) if conditions else operator

    return transformed(root, rule)
