"""March 2006 as a SPARQL endpoint. It needs: pip install rdflib-endpoint uvicorn

Usage: python serve_with_rdflib_endpoint.py [PORT]
"""

import sys
from pathlib import Path

import uvicorn
from rdflib_endpoint import SparqlEndpoint

from rdflib_timetravel import Archive

archive = Archive(Path(__file__).with_name("planets.trig"))
app = SparqlEndpoint(graph=archive.dataset("2006-03", default_union=True))

if __name__ == "__main__":
    uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]) if sys.argv[1:] else 8000)
