"""The `rdflib-timetravel` command: a thin layer over the library."""
