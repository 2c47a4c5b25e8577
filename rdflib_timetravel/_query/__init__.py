"""SPARQL: parsing it, planning it, and running it on the native engine or on rdflib's."""
