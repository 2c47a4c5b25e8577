"""The queries for provenance. ?e is an entity, ?se a snapshot, ?t a time and ?u an update."""

from collections.abc import Collection, Iterator

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.snapshots import ESSENTIALS
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import DAY, Moment, days_around, to_datetime
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, is_valid_iri, scope_patterns
from rdflib_timetravel._sources.sparql.layouts import Layout
from rdflib_timetravel._sources.sparql.select import SelectQuery, union
from rdflib_timetravel._sources.sparql.words import UPDATE

_LINK = f"?se <{names.SPECIALIZATION_OF}> ?e"
_IN_UTC = DAY + "T([01][0-9]|2[0-3]):[0-9][0-9]:[0-9][0-9]([.][0-9]+)?(Z|[+]00:00)$"
_TIME = f"?se <{names.GENERATED_AT}> ?t"


def lookup(layout: Layout, scope: Scope) -> Iterator[SelectQuery]:
    for pattern in scope_patterns(scope):
        yield SelectQuery(("s", "p", "o"), layout.anywhere(pattern))


def any_snapshot(layout: Layout, *, numbered: bool) -> SelectQuery:
    pattern = GraphPattern(f"{_LINK} . {_TIME}")
    if numbered:
        pattern = pattern.filtered('FILTER(REGEX(STR(?se), "/prov/se/[0-9]+$"))')
    return SelectQuery(("se",), layout.anywhere(pattern))


def snapshots_of(entity: Term) -> GraphPattern:
    """Each property ?p, with its value ?o, of each snapshot of an entity whose IRI is valid."""
    return GraphPattern(f"?se <{names.SPECIALIZATION_OF}> <{entity}> . ?se ?p ?o")


def snapshots(layout: Layout, entities: Collection[Term], *, essentials: bool) -> Iterator[SelectQuery]:
    """The properties of the entities' snapshots. ?e may be unbound if there is only one entity."""
    if len(entities) == 1 and is_valid_iri(entity := min(entities)):
        # For one entity, parsing the query is much of the server's work, so the shortest query is the quickest.
        yield SelectQuery(("se", "p", "o"), layout.anywhere(snapshots_of(entity)))
        return
    pattern = GraphPattern(f"{_LINK} . ?se ?p ?o")
    if essentials:
        wanted = ", ".join(f"<{iri}>" for iri in (names.SPECIALIZATION_OF, *ESSENTIALS))
        pattern = pattern.filtered(f"FILTER(?p IN ({wanted}))")
    for restricted in pattern.restricted("?e", entities):
        yield SelectQuery(("e", "se", "p", "o"), layout.anywhere(restricted))


def updates_of(layout: Layout, entities: Collection[Term], update_filter: str) -> Iterator[SelectQuery]:
    """The updates of some entities that pass a filter."""
    pattern = GraphPattern(f"{_LINK} . {UPDATE}", filters=update_filter)
    for restricted in pattern.restricted("?e", entities):
        yield SelectQuery(("e", "se", "u"), layout.anywhere(restricted))


def updates_among(layout: Layout, candidates: str, update_filter: str, run_first: str) -> SelectQuery:
    """The updates that pass a filter, among those that a graph pattern binds."""
    # The subquery makes the server filter first, and join only the few updates that pass.
    passed = f"SELECT ?se ?u {{ {candidates} {update_filter} }} {run_first}"
    return SelectQuery(("e", "se", "u"), f"{{ {passed} }} {{ {layout.anywhere(GraphPattern(_LINK))} }}")


def tracked_entities(layout: Layout) -> SelectQuery:
    return SelectQuery(("e",), layout.anywhere(GraphPattern(_LINK)), distinct=True)


def lost_updates(layout: Layout, run_first: str) -> SelectQuery:
    """The snapshots that derive from just one other and have no update."""
    without_update = layout.anywhere(GraphPattern(f"?se <{names.DERIVED_FROM}> ?parent MINUS {{ {UPDATE} }}"))
    lost = f"SELECT ?se {{ {without_update} }} GROUP BY ?se HAVING (COUNT(DISTINCT ?parent) = 1) {run_first}"
    return SelectQuery(("e", "se"), f"{{ {lost} }} {{ {layout.anywhere(GraphPattern(_LINK))} }}")


def snapshot_times(layout: Layout, start: Moment, end: Moment) -> SelectQuery:
    """At least the times in an interval at which snapshots begin or end, and those that cannot be read.

    Servers misorder times with and without a zone, so dates are compared as text, with a margin of two days.
    A time that is in UTC needs no margin, which spares a busy store from sending days of times for one commit.
    """
    first_day, last_day = days_around(start, end)
    in_interval = f'STR(?t) >= "{first_day}" && STR(?t) <= "{last_day}"'
    first, last = (to_datetime(moment).isoformat()[: len("2000-01-01T00:00:00")] for moment in (start, end))
    in_interval += f' && ((STR(?t) >= "{first}" && STR(?t) <= "{last}~") || !REGEX(STR(?t), "{_IN_UTC}"))'
    wanted = f'FILTER(!BOUND(?t) || ({in_interval}) || !REGEX(STR(?t), "{DAY}"))'
    begins_or_ends = union(f"{_LINK} OPTIONAL {{ {_TIME} }}", f"?se <{names.INVALIDATED_AT}> ?t . {_LINK}")
    return SelectQuery(
        ("e", "se", "t"), layout.anywhere(GraphPattern(begins_or_ends, filters=wanted)), distinct=True
    )


def stubs(layout: Layout) -> SelectQuery:
    """The subjects that have a snapshot's properties but specialize nothing."""
    described = union(*[f"?se <{iri}> ?o" for iri in ESSENTIALS])
    return SelectQuery(
        ("se",), layout.anywhere(GraphPattern(f"{described} MINUS {{ {_LINK} }}")), distinct=True
    )
