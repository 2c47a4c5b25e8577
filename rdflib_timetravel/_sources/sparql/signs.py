"""What a server's first reply shows of the server: its headers, and what it makes of a few constants.

A proxy may drop or change the headers, but it leaves the constants alone.
"""

from dataclasses import dataclass

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.terms import XSD, Term, literal, spell
from rdflib_timetravel._sources.sparql.layouts import (
    JENA_DEFAULT_GRAPH,
    JENA_UNION_GRAPH,
    OUTSIDE_GRAPHS,
    in_place,
)
from rdflib_timetravel._sources.sparql.queries import snapshots_of
from rdflib_timetravel._sources.sparql.result_pages import Part
from rdflib_timetravel._sources.sparql.select import Ask, Row, SelectQuery, union

#: A number that is not in its canonical form.
PADDED_INT = literal("+01", XSD + "int")
#: Where the first query looks for snapshots. On most servers these show them all, and each of them just once.
SNAPSHOT_PLACES = (OUTSIDE_GRAPHS, f"<{JENA_UNION_GRAPH}>", f"<{JENA_DEFAULT_GRAPH}>")

_CONSTANTS = f'BIND({spell(PADDED_INT)} AS ?integer) BIND(1e21 AS ?double) BIND(IRI("x") AS ?relative)'
_CONSTANT_NAMES = ("integer", "double", "relative")
_SAMPLE_SIZE = 10


@dataclass(frozen=True)
class Signs:
    """A term is empty if the reply did not show it."""

    #: The reply's headers, by their names in lower case.
    headers: dict[str, str]
    #: What became of `PADDED_INT`.
    integer: Term
    #: What became of 1e21.
    double: Term
    #: What became of the relative IRI "x".
    relative: Term
    #: What became of `PADDED_INT` when it was carried through a match of stored triples.
    matched_integer: Term = ""
    #: Whether the default graph showed all the named triples that were read. It is None if none were.
    default_shows_named: bool | None = None


def signs_query(entity: Term | None, *, with_snapshots: bool = False) -> SelectQuery:
    """The first query to a server. It costs the same on a store of any size, and uses no EXISTS.

    Given an entity, it also reads that entity in the named graphs and in the default one, which usually saves a
    request. The link from the entity's first snapshot is read both ways too, as one more sign of the layout.
    `with_snapshots` adds what the `SNAPSHOT_PLACES` hold of the entity's snapshots, in the rows that bind ?se.
    """
    if entity is None:
        return SelectQuery(_CONSTANT_NAMES, _CONSTANTS)
    triple = f"<{entity}> ?p ?o"
    link = f"<{names.snapshot_name(entity, 1)}> <{names.SPECIALIZATION_OF}>"
    named_link = f"GRAPH <{entity}{names.PROVENANCE_GRAPH_END}> {{ {link} ?named_link }}"
    branches = [
        f"GRAPH ?g {{ {triple} }}",
        triple,
        f"GRAPH <{JENA_DEFAULT_GRAPH}> {{ {triple} }} BIND(<{JENA_DEFAULT_GRAPH}> AS ?g)",
        f"BIND({spell(PADDED_INT)} AS ?matched) {named_link}",
        f"{link} ?default_link",
        _CONSTANTS,
    ]
    variables = ["p", "o", "g", "named_link", "default_link", "matched", *_CONSTANT_NAMES]
    if with_snapshots:
        branches += [in_place(snapshots_of(entity), place) for place in SNAPSHOT_PLACES]
        variables.append("se")
    return SelectQuery(tuple(variables), union(*branches))


def read_signs(part: Part) -> Signs:
    """The signs in the complete reply to `signs_query`."""
    seen: Row = {}
    named, default = set(), set()
    for row in part.rows:
        if "se" in row or row.get("g") == JENA_DEFAULT_GRAPH:
            continue
        seen.update(row)
        if "g" in row or "named_link" in row:
            named.add((row.get("p"), row.get("o"), row.get("named_link")))
        else:
            default.add((row.get("p"), row.get("o"), row.get("default_link")))
    return Signs(
        headers={name.lower(): value for name, value in part.reply.headers.items()},
        integer=seen.get("integer", ""),
        double=seen.get("double", ""),
        relative=seen.get("relative", ""),
        matched_integer=seen.get("matched", ""),
        default_shows_named=named <= default if named else None,
    )


def default_shows_named(signs: Signs, ask: Ask) -> bool | None:
    """Whether the default graph shows a sample of the named triples. It is None if there are none.

    False proves that the default graph is separate. True proves nothing, since the sample may have been copied.
    """
    if signs.default_shows_named is not None:
        return signs.default_shows_named
    link = f"<{names.SPECIALIZATION_OF}>"
    sample = union(
        f"SELECT ?a ?b ?c {{ GRAPH ?x {{ ?a ?b ?c }} }} LIMIT {_SAMPLE_SIZE}",
        f"SELECT ?a ({link} AS ?b) ?c {{ GRAPH ?x {{ ?a {link} ?c }} }} LIMIT {_SAMPLE_SIZE}",
    )
    where = f'{sample} BIND(IF(EXISTS {{ ?a ?b ?c }}, "shown", "absent") AS ?seen)'
    seen = {row.get("seen") for row in ask(SelectQuery(("seen",), where, distinct=True))}
    if not seen:
        return None
    return literal("absent") not in seen
