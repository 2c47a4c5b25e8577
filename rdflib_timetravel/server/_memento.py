"""Memento (RFC 7089) for entities.

The entity's IRI is the Original Resource. Its TimeGate redirects to one of its mementos, and its TimeMap
lists them. A memento is the entity at the time of one of its versions.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from urllib.parse import quote, unquote

from rdflib import URIRef

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.terms import iri_argument
from rdflib_timetravel._ocdm.times import to_text
from rdflib_timetravel.server._context import Context, http_date
from rdflib_timetravel.server._exchanges import RefusalError, WebReply
from rdflib_timetravel.server._negotiation import RDF_FORMATS, negotiate, rdf_reply
from rdflib_timetravel.server._pages.entity_page import entity_page
from rdflib_timetravel.server._urls import Urls

_LINK_FORMAT = "application/link-format"
#: The characters that may stand in a URI, so that an IRI cannot break out of a Link header.
_SAFE_IN_URI = "!#$%&'()*+,/:;=?@[]~"


@dataclass(frozen=True)
class _Resource:
    """An entity with the times of its mementos, in order."""

    entity: URIRef
    times: Sequence[datetime]
    urls: Urls

    def url(self, position: int) -> str:
        return self.urls.memento(self.entity, to_text(self.times[position]))

    def original_link(self) -> str:
        return f'<{quote(self.entity, safe=_SAFE_IN_URI, errors="surrogatepass")}>; rel="original"'

    def timegate_link(self) -> str:
        return f'<{self.urls.timegate(self.entity)}>; rel="timegate"'

    def timemap_link(self, relation: str = "timemap") -> str:
        return (
            f'<{self.urls.timemap(self.entity)}>; rel="{relation}"; type="{_LINK_FORMAT}"; '
            f'from="{http_date(self.times[0])}"; until="{http_date(self.times[-1])}"'
        )

    def memento_link(self, position: int, current: int | None = None) -> str:
        relations = []
        if position == 0:
            relations.append("first")
        if position == len(self.times) - 1:
            relations.append("last")
        if position + 1 == current:
            relations.append("prev")
        if position - 1 == current:
            relations.append("next")
        relation = " ".join([*relations, "memento"])
        return f'<{self.url(position)}>; rel="{relation}"; datetime="{http_date(self.times[position])}"'

    def links_around(self, current: int) -> list[str]:
        """The links to one memento, to its neighbours, and to the first and the last."""
        last = len(self.times) - 1
        positions = {0, max(current - 1, 0), current, min(current + 1, last), last}
        return [self.memento_link(position, current) for position in sorted(positions)]


def timegate(context: Context) -> WebReply:
    """Redirect to the memento that was in force at Accept-Datetime, or else to the first or the last."""
    wanted = context.accept_datetime()
    resource = _find(context, segments=1)
    position = len(resource.times) - 1
    if wanted is not None:
        # The headers count whole seconds, and asking for a memento's own Memento-Datetime must find it.
        end_of_second = wanted.replace(microsecond=999_999)
        position = max(bisect_right(resource.times, end_of_second) - 1, 0)
    links = [resource.original_link(), resource.timemap_link(), *resource.links_around(position)]
    headers = {"Location": resource.url(position), "Vary": "accept-datetime", "Link": ", ".join(links)}
    return WebReply(status=HTTPStatus.FOUND, headers=headers)


def timemap(context: Context) -> WebReply:
    resource = _find(context, segments=1)
    links = [resource.original_link(), resource.timemap_link("self"), resource.timegate_link()]
    for position in range(len(resource.times)):
        links.append(resource.memento_link(position))
    return WebReply(media_type=_LINK_FORMAT, body=",\n".join(links) + "\n")


def memento(context: Context) -> WebReply:
    """The entity at one of its mementos, as RDF or as its page. Any other moment redirects to one."""
    resource = _find(context, segments=2)
    time = context.time_of(context.request.moment)
    position = bisect_right(resource.times, time) - 1
    if position < 0:
        raise RefusalError(HTTPStatus.NOT_FOUND, f"<{resource.entity}> has no version as early as that")
    if context.request.moment != to_text(resource.times[position]):
        headers = {"Location": resource.url(position), "Link": resource.original_link()}
        return WebReply(status=HTTPStatus.FOUND, headers=headers)

    media_type = negotiate(context.request.accept, [*RDF_FORMATS, "text/html"])
    description = context.archive.at(time).cbd(resource.entity)
    if media_type == "text/html":
        reply = entity_page(context, resource.entity, context.state(context.request.moment))
    else:
        reply = rdf_reply(description, context.prefixes, media_type)
    if len(description) == 0:
        reply.status = HTTPStatus.GONE

    links = [resource.original_link(), resource.timegate_link(), resource.timemap_link()]
    reply.headers["Link"] = ", ".join([*links, *resource.links_around(position)])
    reply.headers["Memento-Datetime"] = http_date(resource.times[position])
    reply.headers["Vary"] = "accept"
    return reply


def _find(context: Context, segments: int) -> _Resource:
    """The entity whose IRI follows the first segments of the path.

    A Memento client appends the IRI as it is, so that reading comes first. No URL can carry a # to the server,
    and our own links encode the whole IRI.
    """
    written = context.request.target.split("/", segments + 1)[-1]
    for iri in dict.fromkeys([written, written.replace("%23", "#"), unquote(written)]):
        try:
            entity = URIRef(iri_argument("entity", iri))
        except UsageError:
            continue
        times = {version.time for version in context.archive.history(entity) if version.time is not None}
        if times:
            return _Resource(entity, sorted(times), Urls(context.request.origin + context.request.root))
    raise RefusalError(HTTPStatus.NOT_FOUND, f"<{unquote(written)}> has no recorded version")
