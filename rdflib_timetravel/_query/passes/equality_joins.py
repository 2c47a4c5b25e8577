"""Joining patterns that only a filter connects, as `FILTER(?title = ?other)` does, without a cross product.

Each side is given one new variable, whose value is a key that equal values share. The sides then join on that
variable like on any other. Unequal values can share a key too, so the filter stays and has the last word.
"""

from collections.abc import Iterable
from typing import NamedTuple

from rdflib_timetravel._query.passes.filters import can_act_on, is_predictable
from rdflib_timetravel._query.tree import (
    JOIN_KEY,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    FreshVariables,
    Join,
    LeftJoin,
    Operator,
    Var,
    conjunction,
    conjuncts,
    filtered,
    joined,
    mentioned_in,
    patterns_in,
    rewritten,
    transformed,
)

# An expression that fails is equal to nothing. These stand in for its key, since an unbound one would match all.
_LEFT_FAILED, _RIGHT_FAILED = '"failed on the left"', '"failed on the right"'


class _Equality(NamedTuple):
    """Two expressions that must be equal, each on the variables of one side."""

    left: Expression
    right: Expression


class _FilteredJoin(NamedTuple):
    parts: list[Operator]
    conditions: list[Expression]


class _Sides(NamedTuple):
    left: Operator
    right: Operator


def equalities_to_joins(root: Operator) -> Operator:
    fresh = FreshVariables("k")

    def rule(operator: Operator) -> Operator:
        if isinstance(operator, LeftJoin):
            sides = _keyed(operator.left, operator.right, conjuncts(operator.condition), fresh)
            return operator if sides is None else LeftJoin(*sides, operator.condition)
        if not isinstance(operator, Filter):
            return operator
        return _with_keyed_exists(_connected(operator, fresh), fresh)

    return transformed(root, rule)


def _connected(operator: Filter, fresh: FreshVariables) -> Filter:
    """A filter whose unconnected groups of patterns are joined by key, wherever one of its equalities allows."""
    parts, conditions = _as_join(operator.child)
    conditions += conjuncts(operator.condition)
    waiting = [joined(group) for group in _groups(parts)]
    done: list[Operator] = []
    has_changed = False
    while waiting:
        group = waiting.pop(0)
        for other in waiting:
            if sides := _keyed(_narrowed(group, conditions), _narrowed(other, conditions), conditions, fresh):
                waiting.remove(other)
                waiting.insert(0, Join(sides))
                has_changed = True
                break
        else:
            done.append(group)
    condition = conjunction(conditions)
    return Filter(joined(done), condition) if has_changed and condition is not None else operator


def _as_join(operator: Operator) -> _FilteredJoin:
    """An operator as the parts of a join. A BIND moves onto the one group that it reads, which frees the others."""
    if isinstance(operator, Join):
        return _FilteredJoin(list(operator.parts), [])
    if isinstance(operator, Filter) and can_act_on(operator.condition, operator.child):
        parts, conditions = _as_join(operator.child)
        return _FilteredJoin(parts, conditions + conjuncts(operator.condition))
    if isinstance(operator, Extend) and is_predictable(operator.value) and not patterns_in(operator.value):
        parts, conditions = _as_join(operator.child)
        for group in _groups(parts):
            if _depends_on_just(operator.value, joined(group)):
                others = [part for part in parts if part not in group]
                extended = Extend(joined(group), operator.variable, operator.value)
                return _FilteredJoin([*others, extended], conditions)
    return _FilteredJoin([operator], [])


def _groups(parts: Iterable[Operator]) -> list[list[Operator]]:
    """The parts, with those together that variables connect."""
    groups: list[list[Operator]] = []
    for part in parts:
        touched = [group for group in groups if any(_share_a_variable(part, each) for each in group)]
        groups = [group for group in groups if group not in touched]
        groups.append([*[each for group in touched for each in group], part])
    return groups


def _share_a_variable(one: Operator, other: Operator) -> bool:
    return not set(one.variables).isdisjoint(other.variables)


def _narrowed(side: Operator, conditions: list[Expression]) -> Operator:
    """A side under the conditions that need nothing else, so that the rows which they refuse are never paired."""
    return filtered(side, [each for each in conditions if can_act_on(each, side) and not patterns_in(each)])


def _with_keyed_exists(operator: Filter, fresh: FreshVariables) -> Filter:
    """A filter in which an EXISTS is looked up by key, if only an equality ties its pattern to the outer rows."""
    child = operator.child

    def rewrite(part: Expression) -> Expression:
        nonlocal child
        if not (isinstance(part, Exists) and isinstance(part.pattern, Filter)):
            return part
        inner, condition = part.pattern.child, part.pattern.condition
        if not inner.mentioned.isdisjoint(child.variables):
            return part
        sides = _keyed(child, inner, conjuncts(condition), fresh)
        if sides is None:
            return part
        child = sides.left
        return Exists(Filter(sides.right, condition))

    condition = rewritten(operator.condition, rewrite)
    return Filter(child, condition)


def _keyed(
    left: Operator, right: Operator, conditions: list[Expression], fresh: FreshVariables
) -> _Sides | None:
    """The two sides with a key in common, if they share no variable and a condition equates them."""
    if _share_a_variable(left, right):
        return None
    for condition in conditions:
        if equality := _equality_between(condition, left, right):
            key = fresh()
            return _Sides(
                _with_key(left, key, equality.left, _LEFT_FAILED),
                _with_key(right, key, equality.right, _RIGHT_FAILED),
            )
    return None


def _equality_between(condition: Expression, left: Operator, right: Operator) -> _Equality | None:
    if not (isinstance(condition, Call) and condition.name in ("=", "SAMETERM")):
        return None
    if patterns_in(condition) or not is_predictable(condition):
        return None
    first, second = condition.arguments
    for equality in (_Equality(first, second), _Equality(second, first)):
        if _depends_on_just(equality.left, left) and _depends_on_just(equality.right, right):
            return equality
    return None


def _depends_on_just(expression: Expression, side: Operator) -> bool:
    variables = mentioned_in(expression)
    return bool(variables) and variables.issubset(side.variables)


def _with_key(side: Operator, key: Var, value: Expression, if_failed: str) -> Operator:
    return Extend(side, key, Call("COALESCE", (Call(JOIN_KEY, (value,)), if_failed)))
