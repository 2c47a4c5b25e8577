"""pySHACL validates an old state like any other graph. It needs: pip install pyshacl"""

from pathlib import Path

import pyshacl
import rdflib

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
shapes = rdflib.Graph().parse(
    format="turtle",
    data="""
        PREFIX : <https://example.org/>
        PREFIX sh: <http://www.w3.org/ns/shacl#>
        :Named a sh:NodeShape ;
            sh:targetSubjectsOf :designation ;
            sh:property [ sh:path :name ; sh:minCount 1 ] .
    """,
)

for when in ("2006-03", "2007-03"):
    conforms, report, _ = pyshacl.validate(archive.at(when), shacl_graph=shapes)
    print(when, "conforms" if conforms else "fails at", *report.objects(None, rdflib.SH.focusNode))
