"""Delta materialization: the net change between two moments."""

from pathlib import Path

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))

print(archive.diff("2006-03", "2006-09").to_patch())
