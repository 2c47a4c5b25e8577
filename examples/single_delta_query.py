"""Single-delta query: how a result differs between two moments."""

from pathlib import Path

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
query = "PREFIX : <https://example.org/> SELECT ?name { ?body a :DwarfPlanet ; :name ?name }"

delta = archive.query_diff(query, "2006", "2007")
print("Added:", sorted(str(row.name) for row in delta.added))
print("Removed:", sorted(str(row.name) for row in delta.removed))
