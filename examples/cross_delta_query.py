"""Cross-delta query: every change to a result, with its time."""

from pathlib import Path

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
query = "PREFIX : <https://example.org/> SELECT ?moons { :pluto :moons ?moons }"

for delta in archive.query_changes(query):
    before, after = ([int(row.moons) for row in rows] for rows in (delta.removed, delta.added))
    print(delta.time.date(), before, "->", after)
