"""What passes between the web process and a worker."""

from dataclasses import dataclass, field
from http import HTTPStatus

READ_ONLY = "the history is read-only, so updates are refused"
OUTCOME_UNKNOWN = "the update was either recorded whole or not at all, and the log shows which"


class RefusalError(Exception):
    """The request is not answered. The message is for the client."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message


@dataclass(frozen=True, kw_only=True)
class WebRequest:
    """The parts of an HTTP request that an answer depends on."""

    #: The name of the route that matched.
    route: str
    #: The scheme and host by which the client reached us.
    origin: str
    #: The path at which the application is mounted, with no final slash.
    root: str
    #: The path below the root and the query string, both still percent-encoded.
    target: str
    #: From the query string and from a form, in order.
    parameters: tuple[tuple[str, str], ...] = ()
    #: The moment that the path names, if it names one.
    moment: str | None = None
    accept: str | None = None
    accept_datetime: str | None = None

    @property
    def writes(self) -> bool:
        return self.route == "update"

    @property
    def has_sparql(self) -> bool:
        """Whether it runs a client's own SPARQL, which may cost anything."""
        return self.route in {"sparql", "query", "update"}

    def get_all(self, name: str) -> list[str]:
        return [value for key, value in self.parameters if key == name]

    def get(self, name: str) -> str | None:
        """The value of a parameter. An empty one counts as absent, since that is what a form sends."""
        values = self.get_all(name)
        if len(values) > 1:
            raise RefusalError(HTTPStatus.BAD_REQUEST, f"the parameter {name!r} is given more than once")
        if values and values[0].strip():
            return values[0]
        return None

    def require(self, name: str) -> str:
        value = self.get(name)
        if value is None:
            raise RefusalError(HTTPStatus.BAD_REQUEST, f"the parameter {name!r} is missing")
        return value


@dataclass(kw_only=True)
class WebReply:
    """An HTTP response."""

    status: HTTPStatus = HTTPStatus.OK
    media_type: str = "text/plain"
    body: str = ""
    headers: dict[str, str] = field(default_factory=dict)
