"""The OpenCitations Data Model as pure functions: nothing here reads a file or a socket."""
