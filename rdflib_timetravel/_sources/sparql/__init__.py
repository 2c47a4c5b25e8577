"""SPARQL endpoints as sources. All query text is in `queries`, and all HTTP in `connection`."""
