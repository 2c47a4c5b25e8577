"""`follow_merges`: an IRI in a query also matches the entities that were merged with it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product

from rdflib_timetravel._ocdm.terms import Term, is_iri
from rdflib_timetravel._query.tree import (
    Operator,
    PathPattern,
    Select,
    Slot,
    Triple,
    Union,
    Values,
    Var,
    transformed,
)


def follow_merges(
    root: Operator, bindings: Mapping[Var, Term], merged_with: Callable[[Term], list[Term]]
) -> Operator:
    """`merged_with` gives an entity and all that are merged with it."""
    merged_with = cache(merged_with)

    def aliases(slot: Slot) -> list[Slot]:
        """What a slot may match: the entities merged with its IRI, or else only itself."""
        value = bindings.get(slot) if isinstance(slot, Var) else slot
        if value is not None and is_iri(value) and len(entities := merged_with(value)) > 1:
            return entities
        return [slot]

    def rule(operator: Operator) -> Operator:
        if isinstance(operator, Triple | PathPattern):
            ends = product(aliases(operator.subject), aliases(operator.object))
            variants = [replace(operator, subject=subject, object=value) for subject, value in ends]
            if len(variants) > 1:
                # If two merged entities say the same, that is one solution.
                union = Union(tuple(variants))
                return Select(union, columns=union.variables, is_distinct=True)
        if isinstance(operator, Values):
            rows = list(operator.rows)
            listed = set(rows)
            for row in operator.rows:
                for aliased in product(*[[None] if term is None else aliases(term) for term in row]):
                    if aliased not in listed:
                        listed.add(aliased)
                        rows.append(aliased)
            return Values(operator.columns, tuple(rows))
        return operator

    return transformed(root, rule)
