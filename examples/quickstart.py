"""One query, two moments, two answers."""

from pathlib import Path

from rdflib_timetravel import Graph

HISTORY = Path(__file__).with_name("planets.trig")
PLANETS = "PREFIX : <https://example.org/> SELECT ?name { ?body a :Planet ; :name ?name } ORDER BY ?name"

for when in ("2006-03", "2007-03"):
    graph = Graph(store="TimeTravel", at=when, data=HISTORY)
    print(when, [str(row.name) for row in graph.query(PLANETS)])
