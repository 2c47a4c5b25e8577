"""The server's own URLs. Data reaches a link only through these, and only percent-encoded."""

from urllib.parse import quote, urlencode


class Urls:
    """Builds URLs below a base, which is a path for the pages and an absolute URL for Memento."""

    def __init__(self, base: str) -> None:
        self._base = base

    def __call__(self, path: str, /, **parameters: object) -> str:
        """The URL of a page. A parameter that is None is left out, and `from_` stands for `from`."""
        given = {name.rstrip("_"): value for name, value in parameters.items() if value is not None}
        if not given:
            return self._base + path
        return f"{self._base}{path}?{urlencode(given, safe=':/', errors='surrogatepass')}"

    def timegate(self, entity: str) -> str:
        return f"{self._base}/timegate/{_in_path(entity)}"

    def timemap(self, entity: str) -> str:
        return f"{self._base}/timemap/{_in_path(entity)}"

    def memento(self, entity: str, moment: str) -> str:
        return f"{self._base}/memento/{quote(moment, safe=':')}/{_in_path(entity)}"


def _in_path(iri: str) -> str:
    # A client would take "/../" out of the path, so an IRI that might hold it has its slashes encoded too.
    safe = ":" if "/." in iri else ":/"
    encoded = quote(iri, safe=safe, errors="surrogatepass")
    if encoded == str(iri):
        return encoded
    # With the colon of its scheme encoded too, it cannot be taken for another IRI that is written as it is.
    return encoded.replace(":", "%3A", 1)
