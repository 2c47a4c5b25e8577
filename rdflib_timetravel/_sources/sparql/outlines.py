"""Outlines of chains: the times of an entity's snapshots, with counts to show that none is damaged.

An outline takes four lines of text, however long the chain is. It can be had only where snapshots are numbered and each
entity has its own provenance graph, which is how OCDM's writers store them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from urllib.parse import quote_plus

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.terms import Term, text_of
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern, is_valid_iri
from rdflib_timetravel._sources.sparql.halving import QueryTooLongError
from rdflib_timetravel._sources.sparql.select import Row, SelectQuery, union
from rdflib_timetravel._sources.sparql.server import Server

# A query lists its entities up to five times, and servlet containers take a form of up to 200 kB.
_BYTES_PER_LIST = 25_000
_BYTES_AROUND_AN_ENTITY = 15

_COUNTED = (names.HAS_UPDATE, names.INVALIDATED_AT)
_LINK = f"?se <{names.SPECIALIZATION_OF}> ?e"
_NUMBER_AND_TIME = 'CONCAT(STRAFTER(STR(?se), "/prov/se/"), "|", STR(?o), "|")'
#: The summary of a graph whose chain is not as it should be.
_FLAWED = "?"


def read_outlines(server: Server, entities: Collection[Term]) -> dict[Term, list[str]]:
    """The times of snapshots 1, 2 and so on, for the entities that can cheaply be shown to lack nothing."""
    outlines: dict[Term, list[str]] = {}
    if not (server.dialect.outlines and server.layout.has_named_graphs):
        return outlines
    for batch in _batches(filter(is_valid_iri, entities)):
        try:
            part = server.results.part(_query(server, batch))
        except QueryTooLongError:
            break
        if not part.complete:
            break
        found = _sound_outlines(batch, part.rows, counts_links=not server.dialect.reads_names_slowly)
        outlines.update(found)
        if 2 * len(found) < len(batch):  # This provenance is laid out in some other way.
            break
    return outlines


def _batches(entities: Iterable[Term]) -> Iterator[list[Term]]:
    batch: list[Term] = []
    size = 0
    for entity in entities:
        batch.append(entity)
        size += _size_in_a_form(entity) + _BYTES_AROUND_AN_ENTITY
        if size >= _BYTES_PER_LIST:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _size_in_a_form(entity: Term) -> int:
    if entity.isascii() and "%" not in entity:  # Few of its characters are escaped.
        return len(entity)
    return len(quote_plus(entity))


def _query(server: Server, entities: list[Term]) -> SelectQuery:
    """For each entity, its snapshots' `number|time|` pairs and three counts. Reading by graph needs no join."""
    listed_entities = " ".join(f"<{entity}>" for entity in entities)
    listed_graphs = " ".join(f"<{entity}{names.PROVENANCE_GRAPH_END}>" for entity in entities)
    each_entity = f"VALUES ?e {{ {listed_entities} }}"
    each_graph = f"VALUES ?g {{ {listed_graphs} }}"
    links = server.layout.anywhere(GraphPattern(_LINK, each_entity))
    counts = [_of_one_predicate(each_graph, predicate) for predicate in _COUNTED]
    if server.dialect.parses_slowly:
        links = f"{each_entity} {server.layout.anywhere(GraphPattern(_LINK))}"
        where = union(_of_whole_graphs(each_graph), _of_links(links))
    elif server.dialect.reads_names_slowly:
        where = union(_of_linked_times(links, each_graph), *counts)
    else:
        where = union(_of_one_predicate(each_graph, names.GENERATED_AT), *counts, _of_links(links))

    # One row of lines for each predicate is several times quicker to send and to parse than a row for each line.
    line = f'CONCAT(STR(?about), " ", COALESCE(STR(?summary), "{_FLAWED}"))'
    head = f'?p (COUNT(*) AS ?count) (GROUP_CONCAT({line}; SEPARATOR="\\n") AS ?lines)'
    return SelectQuery(("p", "count", "lines"), f"SELECT {head} {{ {where} }} GROUP BY ?p")


def _of_one_predicate(each_graph: str, predicate: Term) -> str:
    """Each graph's times, or its count of another predicate."""
    summary = "COUNT(*)"
    if predicate == names.GENERATED_AT:
        summary = f'GROUP_CONCAT({_NUMBER_AND_TIME}; SEPARATOR="")'
    pattern = GraphPattern(f"?se <{predicate}> ?o", each_graph)
    head = f"(?g AS ?about) (<{predicate}> AS ?p) ({summary} AS ?summary)"
    return f"SELECT {head} {{ {pattern.in_graph('?g')} }} GROUP BY ?g"


def _of_whole_graphs(each_graph: str) -> str:
    """What `_of_one_predicate` gives for all three predicates. It reads more quads, but lists the graphs once."""
    wanted = ", ".join(f"<{predicate}>" for predicate in (names.GENERATED_AT, *_COUNTED))
    pattern = GraphPattern("?se ?p ?o", each_graph, f"FILTER(?p IN ({wanted}))")
    is_time = f"?p = <{names.GENERATED_AT}>"
    times = f'GROUP_CONCAT(IF({is_time}, {_NUMBER_AND_TIME}, ""); SEPARATOR="")'
    head = f"(?g AS ?about) ?p (IF({is_time}, {times}, COUNT(*)) AS ?summary)"
    return f"SELECT {head} {{ {pattern.in_graph('?g')} }} GROUP BY ?g ?p"


def _of_links(links: str) -> str:
    """Each entity's number of snapshots. Data can specialize it too, and must not make up for a link that is lost."""
    own_links = 'COUNT(DISTINCT ?se) * MIN(IF(STRBEFORE(STR(?se), "/prov/se/") = STR(?e), 1, -1))'
    head = f"(?e AS ?about) (<{names.SPECIALIZATION_OF}> AS ?p) ({own_links} AS ?summary)"
    return f"SELECT {head} {{ {links} }} GROUP BY ?e"


def _of_linked_times(links: str, each_graph: str) -> str:
    """The times of what links to each entity, under the name of its graph. That needs no count of the links.

    Whatever has no time in that graph makes a second group, and so a flaw.
    """
    times = GraphPattern(f"?se <{names.GENERATED_AT}> ?o", each_graph).in_graph("?g")
    where = (
        f"{{ SELECT DISTINCT ?se ?e {{ {links} }} }} OPTIONAL {{ SELECT DISTINCT ?se ?o ?g {{ {times} }} }}"
    )
    own_graph = f'CONCAT(STR(?e), "{names.PROVENANCE_GRAPH_END}")'
    summary = f'IF(STR(?g) = {own_graph}, GROUP_CONCAT({_NUMBER_AND_TIME}; SEPARATOR=""), "{_FLAWED}")'
    head = f"({own_graph} AS ?about) (<{names.GENERATED_AT}> AS ?p) ({summary} AS ?summary)"
    return f"SELECT {head} {{ {where} }} GROUP BY ?e ?g"


def _summaries(rows: list[Row]) -> dict[Term, dict[Term, str]] | None:
    """For each predicate, the summary of each graph or entity. It is None unless every line is there."""
    summaries: dict[Term, dict[Term, str]] = defaultdict(dict)
    for row in rows:
        if "p" not in row:  # Some servers give one empty group where there is nothing to group.
            continue
        lines = text_of(row.get("lines", "")).split("\n")
        if str(len(lines)) != text_of(row.get("count", "")):
            return None
        for line in lines:
            about, space, summary = line.partition(" ")
            if not space:
                return None
            known = summaries[row["p"]]
            known[about] = _FLAWED if about in known else summary
    return summaries


def _sound_outlines(entities: list[Term], rows: list[Row], *, counts_links: bool) -> dict[Term, list[str]]:
    """The outlines of the chains that count from 1 and have as many times, updates and ends as they should."""
    summaries = _summaries(rows)
    if summaries is None:
        return {}
    outlines = {}
    for entity in entities:
        graph = entity + names.PROVENANCE_GRAPH_END
        times = _times_in_order(summaries[names.GENERATED_AT].get(graph, ""))
        if times is None:
            continue
        if counts_links and summaries[names.SPECIALIZATION_OF].get(entity, "0") != str(len(times)):
            continue
        # The first snapshot has no update, and the last has no end.
        changes = str(max(len(times) - 1, 0))
        if all(summaries[predicate].get(graph, "0") == changes for predicate in _COUNTED):
            outlines[entity] = times
    return outlines


def _times_in_order(pairs: str) -> list[str] | None:
    """The times in `number|time|` pairs, if the numbers are 1, 2 and so on, once each."""
    *fields, rest = pairs.split("|")
    if rest or len(fields) % 2:
        return None
    times = dict(zip(fields[::2], fields[1::2], strict=True))
    try:
        return [times[str(number)] for number in range(1, len(fields) // 2 + 1)]
    except KeyError:
        return None
