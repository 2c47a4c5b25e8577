"""`follow_merges` for a query that goes to rdflib as it was written. `passes/merges.py` does it for all others."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import product
from typing import Any

from rdflib import URIRef, Variable
from rdflib.plugins.sparql.parserutils import CompValue
from rdflib.plugins.sparql.sparql import Query

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._query.rdflib_engine.as_written import copied


def following_merges(
    query: Query, bindings: Mapping[Variable, Any], merged_with: Callable[[Term], list[Term]]
) -> Query:
    """A copy of the query that follows merges. `merged_with` gives an entity and all that are merged with it."""

    @cache
    def aliases(node: Any) -> list[Any]:
        """What a node of the query may match: the entities merged with its IRI, or else only itself."""
        value = bindings.get(node, node)
        if isinstance(value, URIRef) and len(entities := merged_with(str(value))) > 1:
            return [URIRef(entity) for entity in entities]
        return [node]

    def rewrite(operator: CompValue) -> CompValue:
        if operator.name == "BGP":
            return _with_aliases(operator, aliases)
        if operator.name == "values":
            operator["res"] = _with_aliased_rows(operator.res, aliases)
        return operator

    algebra = copied(query.algebra, rewrite)
    if algebra.name == "ConstructQuery" and not algebra.template:
        # In CONSTRUCT WHERE the pattern is the template, and that must stay as it was written.
        algebra["template"] = query.algebra.p.p.triples
    return Query(query.prologue, algebra)


def _with_aliases(pattern: CompValue, aliases: Callable[[Any], list[Any]]) -> CompValue:
    """A basic graph pattern in which each triple with a merged IRI is a union over its aliases."""

    def operator(name: str, **children: Any) -> CompValue:
        return CompValue(name, **children, _vars=pattern.get("_vars"))

    parts, plain = [], []
    for subject, predicate, value in pattern.triples:
        variants = [
            operator("BGP", triples=[(one, predicate, other)])
            for one, other in product(aliases(subject), aliases(value))
        ]
        if len(variants) == 1:
            plain.append((subject, predicate, value))
        else:
            union = reduce(lambda left, right: operator("Union", p1=left, p2=right), variants)
            # If two merged entities say the same, that is one solution.
            parts.append(operator("Distinct", p=union))
    if not parts:
        return pattern
    parts.append(operator("BGP", triples=plain))
    return reduce(lambda left, right: operator("Join", p1=left, p2=right, lazy=True), parts)


def _with_aliased_rows(
    rows: list[dict[Variable, Any]], aliases: Callable[[Any], list[Any]]
) -> list[dict[Variable, Any]]:
    """The rows of a VALUES, and after them those that put an alias in the place of a merged IRI."""
    extended = list(rows)
    for row in rows:
        for values in product(*[aliases(value) for value in row.values()]):
            aliased = dict(zip(row, values, strict=True))
            if aliased not in extended:
                extended.append(aliased)
    return extended
