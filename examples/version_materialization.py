"""Version materialization: the whole dataset at a moment, and every version of one entity."""

from pathlib import Path

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))

past = archive.at("2006-03")
past.bind("", "https://example.org/")
print(past.serialize(format="turtle"))

for version in archive.history("https://example.org/pluto"):
    print(version.time.date(), version.kind, f"({len(version.graph)} triples)", version.description or "")
