"""Single-version query: any SPARQL, at one moment."""

from pathlib import Path

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
query = "PREFIX : <https://example.org/> SELECT (SUM(?n) AS ?moons) { ?body a :Planet ; :moons ?n }"

for row in archive.at("2006-03").query(query):
    print("Moons of planets:", row.moons)
