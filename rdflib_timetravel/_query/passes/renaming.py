"""Giving some of an operator's variables other names, everywhere within it."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from rdflib_timetravel._query.tree import Operator, Var, walk


def all_variables(operator: Operator) -> frozenset[Var]:
    """The variables that stand anywhere within an operator, even those that a subquery hides."""
    return frozenset().union(*[each.mentioned for each in walk(operator)])


def renamed(operator: Operator, names: Mapping[Var, Var]) -> Operator:
    def copy(part: Any) -> Any:
        if isinstance(part, Var):
            return names.get(part, part)
        if isinstance(part, Operator):
            return replace(part, **{field.name: copy(getattr(part, field.name)) for field in fields(part)})  # type: ignore[type-var, arg-type]
        if isinstance(part, tuple):
            members = map(copy, part)
            return tuple(members) if type(part) is tuple else type(part)(*members)
        return part

    copied: Operator = copy(operator)
    return copied
