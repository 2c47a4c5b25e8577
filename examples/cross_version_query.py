"""Cross-version query: each answer, with the intervals in which it held."""

from pathlib import Path

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
query = "PREFIX : <https://example.org/> SELECT ?name { ?body a :Planet ; :name ?name }"

for row, intervals in sorted(archive.query_versions(query).spans()):
    for start, end in intervals:
        print(row.name, "was a planet from", start.date(), "to", end.date() if end else "now")
