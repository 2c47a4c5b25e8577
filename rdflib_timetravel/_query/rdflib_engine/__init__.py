"""All that we know of rdflib's SPARQL engine: its algebra, its functions, and how to run it."""
