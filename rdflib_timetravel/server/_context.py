"""What a view works with while it answers one request."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import format_datetime, parsedate_to_datetime
from functools import cached_property
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import quote
from warnings import WarningMessage

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._errors import DamageError, HistoryWarning, UsageError
from rdflib_timetravel._readable.names import rdflib_prefixes
from rdflib_timetravel._store.graph import Graph
from rdflib_timetravel.server._limits import Limits
from rdflib_timetravel.server._messages import RefusalError, Reply, Request
from rdflib_timetravel.server._site import Site

_log = logging.getLogger("rdflib_timetravel.server")

_RDFLIB_PREFIXES = rdflib_prefixes()
#: Proxies and clients refuse long headers, so the header holds only the first few warnings.
_HEADER_WARNINGS = 3
_HEADER_WARNING_LENGTH = 600
_SAFE_IN_HEADER = " !#$&'()*+,-./:;<=>?@[]^_`{|}~"
_URL_USER = re.compile(r"(?<=://)[^/\s]*@")
_URL_QUERY = re.compile(r"(?<!<)(\bhttps?://[^\s?]*)\?\S*")


class Place(NamedTuple):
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
    request: Request
    gathered: list[WarningMessage]

    @property
    def limits(self) -> Limits:
        return self.site.limits

    @cached_property
    def prefixes(self) -> dict[str, str]:
        """rdflib's prefixes, overruled by the source's own, and those by the site's."""
        return self._prefixes_with({})

    def _prefixes_with(self, then: Mapping[str, str]) -> dict[str, str]:
        prefixes: dict[str, str] = {}
        for layer in (_RDFLIB_PREFIXES, reader_of(self.archive).prefixes(), then, self.site.prefixes):
            for prefix, namespace in layer.items():
                # Of two prefixes for one namespace the later is shown, so one that is given again moves last.
                prefixes.pop(prefix, None)
                prefixes[prefix] = namespace
        return prefixes

    def place(self, when: str | datetime | None) -> Place:
        """The state at a moment, by default now."""
        view, time, prefixes = reader_of(self.archive).locate(when)
        return Place(view, time, when, self._prefixes_with(prefixes))

    def time_of(self, when: str | None) -> datetime:
        """The time of a moment, which must have one."""
        time = self.place(when).time
        if time is None:
            raise RefusalError(
                HTTPStatus.BAD_REQUEST,
                f"{when} is not on the line of first parents that is being read, so it has no time in this history",
            )
        return time

    def warnings(self) -> list[str]:
        """Each warning about the history once, in order."""
        texts: dict[str, None] = {}
        for warning in self.gathered:
            if issubclass(warning.category, HistoryWarning):
                texts[_without_credentials(str(warning.message))] = None
        return list(texts)

    def warning_headers(self) -> dict[str, str]:
        texts = self.warnings()
        if not texts:
            return {}
        quoted = []
        for text in texts[:_HEADER_WARNINGS]:
            encoded = quote(text, safe=_SAFE_IN_HEADER, errors="backslashreplace")
            quoted.append(f'"{encoded[:_HEADER_WARNING_LENGTH]}"')
        return {"History-Warning": ", ".join(quoted), "History-Warning-Count": str(len(texts))}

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

    def render(self, template: str, status: HTTPStatus = HTTPStatus.OK, **values: Any) -> Reply:
        """A page. Every read must come before this, so that the page shows all the warnings."""
        return self.site.render(self.request, template, status, warnings=self.warnings(), **values)


def http_date(time: datetime) -> str:
    return format_datetime(time.astimezone(UTC), usegmt=True)


def to_refusal(error: Exception) -> RefusalError:
    """What the client is told about an error of this package."""
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, UsageError):
        return RefusalError(HTTPStatus.BAD_REQUEST, _without_credentials(str(error)))
    if isinstance(error, DamageError):
        return RefusalError(HTTPStatus.CONFLICT, str(error))
    # A source's error may quote its URL or its reply, and either may hold a credential.
    _log.error("%s", error)
    return RefusalError(
        HTTPStatus.BAD_GATEWAY, "the history's source could not be read; the server's log says why"
    )


def _without_credentials(text: str) -> str:
    """Drop the parts of a source's URL that can hold a secret. An IRI in angle brackets keeps its query."""
    return _URL_QUERY.sub(r"\1", _URL_USER.sub("", text))
