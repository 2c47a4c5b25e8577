"""What goes into the client, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, repr=False)
class HttpRequest:
    method: str
    headers: Mapping[str, str]
    body: bytes | None = None
    #: URL-encoded fields, which are added to the query string of the address.
    fields: str = ""


class Reply(NamedTuple):
    status: int
    #: Names are looked up without regard to case.
    headers: Mapping[str, str]
    body: bytes
    tries: int = 1


class TransportError(Exception):
    """No whole reply came. The text completes a sentence that begins "the endpoint"."""

    def __init__(self, cause: str, detail: str = "", *, tries: int = 1, maybe_sent: bool = True) -> None:
        super().__init__(cause)
        #: Words of the system or of the server, which must be cleared of secrets before they are shown.
        self.detail = detail
        self.tries = tries
        self.maybe_sent = maybe_sent
