"""The templates, and the one way in which a refusal is shown."""

from collections.abc import Callable, Mapping
from datetime import tzinfo
from functools import cached_property, partial
from http import HTTPStatus
from typing import TYPE_CHECKING, Any

import jinja2

from rdflib_timetravel._ocdm.times import to_text
from rdflib_timetravel._readable.escaping import harmless
from rdflib_timetravel.server._calendar import in_zone, readable_time
from rdflib_timetravel.server._exchanges import RefusalError, WebReply, WebRequest
from rdflib_timetravel.server._limits import Limits
from rdflib_timetravel.server._urls import Urls

if TYPE_CHECKING:
    from rdflib_timetravel._recorder.recorder import Recorder

#: An error may quote the request, which can be long.
_MAX_MESSAGE = 1000
_RETRY_AFTER_SECONDS = 2


class Site:
    """What is the same for every request. The web process and each worker have their own."""

    def __init__(
        self,
        title: str,
        limits: Limits,
        prefixes: Mapping[str, str],
        zone: tzinfo,
        open_recorder: "Callable[[], Recorder] | None" = None,
    ) -> None:
        self.title = title
        self.limits = limits
        self.prefixes = {prefix: str(namespace) for prefix, namespace in prefixes.items()}
        self.zone = zone
        #: None for a server that is read-only.
        self.open_recorder = open_recorder
        self._templates = jinja2.Environment(
            loader=jinja2.PackageLoader("rdflib_timetravel.server"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
        )
        self._templates.filters.update(
            counted=_counted,
            harmless=harmless,
            iso=to_text,
            number="{:,}".format,
            readable=partial(readable_time, zone=zone),
            day=lambda time: in_zone(time, zone).date(),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Site, (self.title, self.limits, self.prefixes, self.zone, self.open_recorder)

    @cached_property
    def recorder(self) -> "Recorder":
        """A worker keeps its recorder, which knows much about the store after its first commit."""
        assert self.open_recorder is not None
        return self.open_recorder()

    def render(self, request: WebRequest, template: str, status: HTTPStatus, **values: Any) -> WebReply:
        """A page. Its forms are filled from `given`, the request's own parameters."""
        common = {
            "site": self,
            "route": request.route,
            "url": Urls(request.root),
            "given": dict(request.parameters),
            "doubts": None,
            "at": None,
        }
        body = self._templates.get_template(template).render({**common, **values})
        return WebReply(status=status, media_type="text/html", body=body)

    def refusal(self, request: WebRequest, refusal: RefusalError) -> WebReply:
        """A page for a browser, and a line of text for any other client."""
        message = harmless(refusal.message[:_MAX_MESSAGE])
        if "text/html" in (request.accept or ""):
            reply = self.render(
                request, "refusal.html", refusal.status, message=message, heading=refusal.status.phrase
            )
        else:
            reply = WebReply(status=refusal.status, body=message + "\n")
        if refusal.status == HTTPStatus.SERVICE_UNAVAILABLE:
            reply.headers["Retry-After"] = str(_RETRY_AFTER_SECONDS)
        if refusal.status == HTTPStatus.UNAUTHORIZED:
            reply.headers["WWW-Authenticate"] = 'Basic realm="update", charset="UTF-8", Bearer realm="update"'
        return reply


def _counted(count: int, singular: str, plural: str | None = None) -> str:
    if count == 1:
        return f"1 {singular}"
    return f"{count:,} {plural or singular + 's'}"
