"""A result over time as a pandas frame. It needs: pip install pandas"""

from pathlib import Path

import pandas

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
query = "PREFIX : <https://example.org/> SELECT ?name ?moons { ?body :name ?name ; :moons ?moons }"

frame = pandas.DataFrame(
    {"since": period.start, "name": str(row.name), "moons": int(row.moons)}
    for period in archive.query_versions(query)
    for row in period.result
)
print(frame.pivot(index="since", columns="name", values="moons"))
