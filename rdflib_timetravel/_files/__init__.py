"""Reading RDF from files as people save them."""
