"""SPARQL text into the tree."""
