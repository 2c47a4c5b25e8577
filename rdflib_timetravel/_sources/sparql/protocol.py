"""The requests of the SPARQL 1.1 Protocol, as SPARQLWrapper builds them.

It does not send them. It would round the time-out down to whole seconds, drop the headers of an error,
and take credentials along on any redirect.
"""

import string
from collections.abc import Mapping
from typing import cast

from SPARQLWrapper import INSERT, JSON, POST, POSTDIRECTLY, SELECT, SPARQLWrapper

from rdflib_timetravel._sources.http.messages import HttpRequest

_LEFT_AS_THEY_ARE = f"{string.ascii_letters}{string.digits}_.-~/% ".encode()


class _Builder(SPARQLWrapper):
    """One request. An instance is not thread-safe, so none is ever shared or reused."""

    def __init__(self, url: str, text: str, accept: str) -> None:
        super().__init__(url, returnFormat=JSON, agent="rdflib-timetravel")
        self.setOnlyConneg(True)
        self.addCustomHttpHeader("Accept", accept)
        self.setQuery(text)

    def setQuery(self, query: str | bytes) -> None:  # noqa: N802
        """Take the text as it is. SPARQLWrapper would search it, slowly, to guess whether it is an update."""
        self.queryString = cast("str", query)
        self.queryType = SELECT

    def _getRequestEncodedParameters(self, query: tuple[str, str] | None = None) -> str:  # noqa: N802
        """The fields of the form. SPARQLWrapper would escape a query a character at a time."""
        fields = [(name, value) for name, values in self.parameters.items() for value in values]
        if query:
            fields.append(query)
        return "&".join(f"{_escaped(name)}={_escaped(value)}" for name, value in fields)

    def build(self) -> HttpRequest:
        request = self._createRequest()
        headers = {name.title(): value for name, value in request.header_items()}
        fields = request.full_url.partition("?")[2]
        return HttpRequest(request.get_method(), headers, cast("bytes | None", request.data), fields)


def _escaped(text: str) -> str:
    """Text as a field of a form. Each kind of byte that needs it is replaced all at once."""
    data = text.encode().replace(b"%", b"%25")
    for byte in set(data.translate(None, _LEFT_AS_THEY_ARE)):
        data = data.replace(bytes([byte]), b"%%%02X" % byte)
    return data.replace(b" ", b"+").decode("ascii")


def query_request(
    url: str, query: str, method: str, accept: str, parameters: Mapping[str, str], *, direct: bool = False
) -> HttpRequest:
    """A POST goes as a form, or with `direct` as the whole body, which hangs Virtuoso."""
    builder = _Builder(url, query, accept)
    builder.setMethod(method)
    if method != POST:
        # A cached reply could give data and provenance from two different moments.
        builder.addCustomHttpHeader("Cache-Control", "no-cache")
    elif direct:
        builder.setRequestMethod(POSTDIRECTLY)
        builder.addCustomHttpHeader("Content-Type", "application/sparql-query; charset=UTF-8")
    for name, value in parameters.items():
        builder.addParameter(name, value)
    return builder.build()


def update_request(url: str, update: str, *, direct: bool) -> HttpRequest:
    builder = _Builder(url, update, "*/*")
    builder.queryType = INSERT
    builder.setMethod(POST)
    if direct:
        builder.setRequestMethod(POSTDIRECTLY)
        # Without the charset, servlet containers read the body as Latin-1.
        builder.addCustomHttpHeader("Content-Type", "application/sparql-update; charset=UTF-8")
    return builder.build()
