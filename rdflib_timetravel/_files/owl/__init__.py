"""OWL's own syntaxes and OBO, read as the RDF that OWL 2 maps them to. This needs the extra `owl`."""
