"""Where the present and its provenance are read from: endpoints, files and rdflib stores."""
