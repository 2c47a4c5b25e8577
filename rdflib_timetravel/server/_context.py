"""What a view works with while it answers one request."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from email.utils import format_datetime, parsedate_to_datetime
from functools import cached_property
from http import HTTPStatus
from typing import Any, NamedTuple
from warnings import WarningMessage

from rdflib import URIRef

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._archive.reader import HistoryReader
from rdflib_timetravel._errors import HistoryWarning
from rdflib_timetravel._ocdm.terms import is_writable
from rdflib_timetravel._readable.names import Names, candidates, rdflib_prefixes
from rdflib_timetravel._store.graph import Graph
from rdflib_timetravel.server._exchanges import RefusalError, WebReply, WebRequest
from rdflib_timetravel.server._limits import Limits
from rdflib_timetravel.server._site import Site
from rdflib_timetravel.server._urls import Urls
from rdflib_timetravel.server._warnings import sorted_by_entity, without_secrets

_RDFLIB_PREFIXES = rdflib_prefixes()
#: In git these moments name files that nobody has committed, and so nobody has chosen to publish.
_UNCOMMITTED = {"WORKTREE", "STAGED"}


class ServedState(NamedTuple):
    """The state that a request's moment names."""

    view: Graph
    #: None for a git revision off the line of first parents, whose state the history had at no time.
    time: datetime | None
    #: The moment as the request gave it.
    given: str | datetime | None
    #: The prefixes for a query. A repository's are as they were then, since an ontology's namespace can move.
    prefixes: dict[str, str]


@dataclass(frozen=True)
class Context:
    """One request, the history that it asks about, and the warnings that answering it has raised so far."""

    archive: Archive
    site: Site
    request: WebRequest
    gathered: list[WarningMessage]

    @property
    def reader(self) -> HistoryReader:
        return reader_of(self.archive)

    @property
    def limits(self) -> Limits:
        return self.site.limits

    @property
    def zone(self) -> tzinfo:
        """The zone in which times are both read and shown."""
        return self.reader.settings.timezone

    @property
    def url(self) -> Urls:
        return Urls(self.request.root)

    @cached_property
    def prefixes(self) -> dict[str, str]:
        """rdflib's prefixes, overruled by the source's own, and those by the site's."""
        return self._prefixes_with({})

    def _prefixes_with(self, then: Mapping[str, str]) -> dict[str, str]:
        prefixes: dict[str, str] = {}
        for layer in (_RDFLIB_PREFIXES, self.reader.prefixes(), then, self.site.prefixes):
            for prefix, namespace in layer.items():
                # Of two prefixes for one namespace the later is shown, so one that is given again moves last.
                prefixes.pop(prefix, None)
                prefixes[prefix] = namespace
        return prefixes

    def moment(self, parameter: str) -> str | None:
        """The moment in a parameter of the request."""
        text = self.request.get(parameter)
        if text is None:
            return None
        self._refuse_uncommitted(text)
        return text.strip()

    def _refuse_uncommitted(self, text: str) -> None:
        name = text.strip()
        if name in _UNCOMMITTED and all(tag.name != name for tag in self.reader.tags()):
            raise RefusalError(HTTPStatus.FORBIDDEN, f"{name} is not served, since it is not committed")

    def state(self, when: str | datetime | None) -> ServedState:
        """The state at a moment, by default now."""
        if isinstance(when, str):
            self._refuse_uncommitted(when)
        view, time, prefixes = self.reader.locate(when)
        return ServedState(view, time, when, self._prefixes_with(prefixes))

    def time_of(self, when: str | None) -> datetime:
        """The time of a moment, which must have one."""
        time = self.state(when).time
        if time is None:
            raise RefusalError(
                HTTPStatus.BAD_REQUEST,
                f"{when} is not on the line of first parents that is being read, so it has no time in this history",
            )
        return time

    def entity(self, text: str, *states: ServedState) -> URIRef | None:
        """The entity that an IRI or a prefixed name stands for, or None if the history has never held it.

        A prefix is read as at each of the states, and then as it is today. An entity that exists at one of
        the states comes before one that exists only at another time.
        """
        iris: list[str] = []
        for prefixes in [*(state.prefixes for state in states), self.prefixes]:
            iris += filter(is_writable, candidates(text, prefixes))
        nodes = [URIRef(iri) for iri in dict.fromkeys(iris)]
        if len(nodes) > 1:
            for state in states:
                for node in nodes:
                    if (node, None, None) in state.view:
                        return node
        return next(filter(self.reader.has_entity, nodes), None)

    def warnings(self) -> list[str]:
        """Each warning about the history once, in order."""
        texts = [str(each.message) for each in self.gathered if issubclass(each.category, HistoryWarning)]
        texts += standing_notes(self.archive)
        return list(dict.fromkeys(map(without_secrets, texts)))

    def accept_datetime(self) -> datetime | None:
        """The time in the Accept-Datetime header."""
        text = self.request.accept_datetime
        if text is None:
            return None
        try:
            time = parsedate_to_datetime(text)
            return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC)
        except (ValueError, OverflowError):
            raise RefusalError(
                HTTPStatus.BAD_REQUEST, "write Accept-Datetime like this: Thu, 24 Aug 2006 00:00:00 GMT"
            ) from None

    def render(self, template: str, status: HTTPStatus = HTTPStatus.OK, **values: Any) -> WebReply:
        """A page. Every read must come before this, so that the page shows all the warnings."""
        names = Names(self.prefixes)
        doubts = sorted_by_entity(self.warnings())
        return self.site.render(self.request, template, status, names=names, doubts=doubts, **values)


def standing_notes(archive: Archive) -> list[str]:
    """What is wrong with the whole history as it stands, such as a file that does not parse.

    An index warns of each only once, but it holds for every request until it is mended.
    """
    index = reader_of(archive).index
    if index is None:
        return []
    return list(index.status.notes)


def http_date(time: datetime) -> str:
    return format_datetime(time.astimezone(UTC), usegmt=True)
