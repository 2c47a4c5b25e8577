"""The queries by which an index finds out what has changed on a server. ?se is a snapshot and ?t its time."""

import json
from collections.abc import Collection, Iterator

from rdflib_timetravel._ocdm import vocabulary as names
from rdflib_timetravel._ocdm.terms import XSD, quote, text_of
from rdflib_timetravel._sources.source import DAY_LENGTH, SnapshotProperty, Summary, day_of
from rdflib_timetravel._sources.sparql.connection import Connection, StatusError
from rdflib_timetravel._sources.sparql.graph_patterns import GraphPattern
from rdflib_timetravel._sources.sparql.halving import QueryTooLongError
from rdflib_timetravel._sources.sparql.result_pages import Results
from rdflib_timetravel._sources.sparql.select import SelectQuery
from rdflib_timetravel._sources.sparql.server import Server

_TIME = f"?se <{names.GENERATED_AT}> ?t"
_DAY = f"SUBSTR(STR(?t), 1, {DAY_LENGTH})"
# SPARQL cannot read hexadecimal, so a hash becomes a number by losing its letters. Nine digits fit any integer.
_HASH = f'<{XSD}integer>(SUBSTR(CONCAT("1", REPLACE(MD5(CONCAT(STR(?se), STR(?t))), "[a-f]", "")), 1, 9))'


def read_summary(server: Server) -> Summary:
    return _summary(server.results, server.layout.anywhere(GraphPattern(_TIME)))


def has_summary(connection: Connection, summary: Summary) -> bool:
    """Ask for a summary just as before. That takes one request, where recognizing the server takes more."""
    times, parameters = json.loads(summary.method)
    try:
        return _summary(Results(connection, parameters), times) == summary
    except StatusError:
        return False  # Another kind of server may stand at this URL by now.


def _summary(results: Results, times: str) -> Summary:
    method = json.dumps([times, dict(results.parameters)])
    query = SelectQuery(("n", "latest"), f"SELECT (COUNT(*) AS ?n) (MAX(?t) AS ?latest) {{ {times} }}")
    for row in results.all(query):
        return Summary(int(text_of(row["n"])), row.get("latest", ""), method)
    return Summary(0, "", method)


def read_daily_checksums(server: Server) -> dict[str, str]:
    # A blank node has no text to hash, and would spoil its day's sum.
    times = f"{{ {server.layout.anywhere(GraphPattern(_TIME))} }} FILTER(isIRI(?se) && !isBlank(?t))"
    hashed = f"{times} BIND({_DAY} AS ?day) BIND({_HASH} AS ?hash)"
    sums = f"SELECT ?day (COUNT(*) AS ?n) (SUM(?hash) AS ?sum) {{ {hashed} }} GROUP BY ?day"
    checksums = {}
    for row in server.results.all(SelectQuery(("day", "n", "sum"), sums)):
        if "day" in row:  # Some servers give one empty group where there are no rows.
            checksums[text_of(row["day"])] = f"{text_of(row['n'])} {text_of(row.get('sum', ''))}"
    return checksums


def read_generation_times(
    server: Server, days: Collection[str] | None, page: int
) -> Iterator[SnapshotProperty]:
    if days is None:
        yield from _generation_times(server, "", page)
        return
    try:
        yield from _generation_times(server, f" && {_DAY} IN ({', '.join(map(quote, sorted(days)))})", page)
    except QueryTooLongError:
        for found in _generation_times(server, "", page):
            if day_of(found.value) in days:
                yield found


def _generation_times(server: Server, condition: str, page: int) -> Iterator[SnapshotProperty]:
    wanted = f"isIRI(?se) && !isBlank(?t){condition}"
    times = f"SELECT ?se ?t {{ {{ {server.layout.anywhere(GraphPattern(_TIME))} }} FILTER({wanted}) }}"
    link = server.layout.anywhere(GraphPattern(f"?se <{names.SPECIALIZATION_OF}> ?e"))
    # The time is asked for as text, so that it is spelt just as it was when its day was summed.
    query = SelectQuery(("e", "se", "text"), f"{{ {times} }} OPTIONAL {{ {link} }} BIND(STR(?t) AS ?text)")
    for row in server.results.stream([query], page):
        yield SnapshotProperty(row.get("e", ""), row["se"], names.GENERATED_AT, row["text"])
