"""Reading an HTTP request, and refusing what is too large or has come to the wrong address."""

from dataclasses import replace
from http import HTTPStatus
from urllib.parse import parse_qsl, quote

import anyio
from starlette.requests import Request as HttpRequest

from rdflib_timetravel.server._exchanges import READ_ONLY, RefusalError, WebRequest
from rdflib_timetravel.server._limits import Limits
from rdflib_timetravel.server._site import Site

#: How long the rest of a request that is refused is read and thrown away.
DISCARD_SECONDS = 5

_FORM = "application/x-www-form-urlencoded"
_MEDIA_TYPES = {"query": "application/sparql-query", "update": "application/sparql-update"}
_MAX_PARAMETERS = 1000
#: The routes whose query string is part of an entity's IRI.
_MEMENTO_ROUTES = {"timegate", "timemap", "memento"}
_PRINTABLE = "".join(map(chr, range(0x21, 0x7F)))


def describe(http: HttpRequest, route: str) -> WebRequest:
    """A request without its parameters. This never fails, so a refusal can rely on it."""
    root = quote(http.scope.get("root_path", "").rstrip("/"))
    if route == "unknown":
        root = root.removesuffix("/static")
    raw_path = http.scope.get("raw_path") or quote(http.scope["path"]).encode()
    target = quote(raw_path, safe=_PRINTABLE).removeprefix(root)
    if http.scope["query_string"]:
        target += "?" + quote(http.scope["query_string"], safe=_PRINTABLE)
    return WebRequest(
        route=route,
        origin=f"{http.url.scheme}://{http.url.netloc}",
        root=root,
        target=target,
        moment=http.path_params.get("moment"),
        accept=", ".join(http.headers.getlist("accept")) or None,
        accept_datetime=http.headers.get("accept-datetime"),
    )


async def read_request(http: HttpRequest, route: str, site: Site) -> WebRequest:
    """A request that reads, with its parameters from the URL and from either kind of POST."""
    request = describe(http, route)
    if route in _MEMENTO_ROUTES:
        _check_target(request, site.limits)
        return request
    no_updates = RefusalError(HTTPStatus.FORBIDDEN, READ_ONLY)
    if site.open_recorder is not None:
        no_updates = RefusalError(HTTPStatus.FORBIDDEN, f"send updates to {request.root}/update")
    if http.method == "POST" and _media_type(http) == _MEDIA_TYPES["update"]:
        raise no_updates
    request = await _with_parameters(http, request, "query", site.limits)
    if request.get_all("update"):
        raise no_updates
    return request


async def read_update(http: HttpRequest, limits: Limits) -> WebRequest:
    """A request of the SPARQL 1.1 Update Protocol."""
    return await _with_parameters(http, describe(http, "update"), "update", limits)


async def discard_body(http: HttpRequest) -> None:
    """Let a client that is refused finish sending. Otherwise it may see a reset in place of the refusal."""
    if "expect" in http.headers or getattr(http.state, "has_read_body", False):
        return
    with anyio.move_on_after(DISCARD_SECONDS):
        while (await http.receive()).get("more_body"):
            pass


def too_long(limits: Limits) -> str:
    return f"the request is too long: a query or an update may have {limits.query_bytes:,} bytes"


def _check_target(request: WebRequest, limits: Limits) -> None:
    if len(request.target) > limits.request_bytes:
        raise RefusalError(HTTPStatus.REQUEST_URI_TOO_LONG, too_long(limits))


async def _with_parameters(
    http: HttpRequest, request: WebRequest, operation: str, limits: Limits
) -> WebRequest:
    """`operation` is the parameter that holds the SPARQL, and for which the body of a POST can stand."""
    _check_target(request, limits)
    parameters = _read_form(http.scope["query_string"])
    status = HTTPStatus.REQUEST_URI_TOO_LONG
    if http.method == "POST":
        parameters += await _read_post(http, operation, limits)
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE
    request = replace(request, parameters=tuple(parameters))
    for text in request.get_all(operation):
        if len(text.encode()) > limits.query_bytes:
            raise RefusalError(status, too_long(limits))
    return request


def _media_type(http: HttpRequest) -> str:
    return http.headers.get("content-type", "").partition(";")[0].strip().lower()


async def _read_post(http: HttpRequest, operation: str, limits: Limits) -> list[tuple[str, str]]:
    media_type = _media_type(http)
    direct = _MEDIA_TYPES[operation]
    if media_type not in {_FORM, direct}:
        raise RefusalError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"send a POST as {_FORM} or as {direct}")
    body = await _read_body(http, limits)
    if media_type == _FORM:
        return _read_form(body)
    try:
        return [(operation, body.decode("utf-8-sig"))]
    except UnicodeDecodeError:
        raise RefusalError(HTTPStatus.BAD_REQUEST, f"the {operation} is not in UTF-8") from None


async def _read_body(http: HttpRequest, limits: Limits) -> bytes:
    body = bytearray()
    has_more = True
    while has_more:
        message = await http.receive()
        if message["type"] == "http.disconnect":
            raise RefusalError(HTTPStatus.BAD_REQUEST, "the request was cut off")
        body += message.get("body", b"")
        has_more = message.get("more_body", False)
        http.state.has_read_body = not has_more
        if len(body) > limits.request_bytes:
            raise RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, too_long(limits))
    return bytes(body)


def _read_form(encoded: bytes) -> list[tuple[str, str]]:
    # Starlette's own reader replaces bytes that are not UTF-8, which would answer another query.
    try:
        return parse_qsl(
            encoded.decode(), keep_blank_values=True, errors="strict", max_num_fields=_MAX_PARAMETERS
        )
    except UnicodeDecodeError:
        raise RefusalError(HTTPStatus.BAD_REQUEST, "the parameters are not in UTF-8") from None
    except ValueError:
        raise RefusalError(HTTPStatus.BAD_REQUEST, f"there are over {_MAX_PARAMETERS} parameters") from None
