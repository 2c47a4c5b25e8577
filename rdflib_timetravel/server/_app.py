"""The ASGI application. It checks each request and hands it to a worker; it never reads the history itself."""

from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from http import HTTPStatus
from threading import Event

import anyio
import anyio.to_thread
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request as HttpRequest
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from rdflib_timetravel._archive.archive import Archive, reader_of
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel.server._exchanges import READ_ONLY, RefusalError, WebReply, WebRequest
from rdflib_timetravel.server._limits import Limits
from rdflib_timetravel.server._pool import WorkerPool
from rdflib_timetravel.server._requests import describe, discard_body, read_request, read_update
from rdflib_timetravel.server._security import SecurityMiddleware, WriteGuard
from rdflib_timetravel.server._site import Site

_PROTOCOL_ROUTES = {"/sparql": "sparql", "/at/{moment:path}/sparql": "sparql"}
_OTHER_ROUTES = {
    "/": "log",
    "/commit": "commit",
    "/diff": "diff",
    "/entity": "entity",
    "/references": "references",
    "/search": "search",
    "/query": "query",
    "/timegate/{iri:path}": "timegate",
    "/timemap/{iri:path}": "timemap",
    "/memento/{moment}/{iri:path}": "memento",
}


def create_app(
    archive: Archive,
    *,
    title: str = "History",
    prefixes: Mapping[str, str] | None = None,
    limits: Limits | None = None,
    workers: int = 4,
    hosts: Iterable[str] = (),
) -> Starlette:
    """An ASGI application that serves a history, read-only.

    Answers are made in worker processes, so that one that passes a limit can be killed. Each worker opens
    the archive's sources for itself. An rdflib graph or store stays in this process, and is read in state.

    Args:
        archive: The history.
        title: The name at the top of each page.
        prefixes: Prefixes for pages and queries, besides the source's own and rdflib's.
        limits: What one request may cost.
        workers: The most processes that answer at once. One of them is kept free of queries, for the pages.
        hosts: The names to answer to on loopback, besides `localhost` and the loopback addresses.
    """
    if not isinstance(archive, Archive):
        raise UsageError(f"create_app takes an Archive, not {type(archive).__name__}")
    if not isinstance(workers, int) or workers < 2:
        raise UsageError(f"workers must be a whole number, 2 or more, not {workers!r}")
    site = Site(title, limits or Limits(), prefixes or {}, reader_of(archive).settings.timezone)
    return build_app(archive, site, workers, [hosts] if isinstance(hosts, str) else list(hosts))


def build_app(
    archive: Archive, site: Site, workers: int, hosts: list[str], guard: WriteGuard | None = None
) -> Starlette:
    """The application. It takes updates only with a guard, and the site must then have a recorder."""
    front = _Front(site, WorkerPool(archive, site, workers), guard)
    routes: list[Route | Mount] = [Route("/update", partial(front.respond, "update"), methods=["POST"])]
    for path, name in _PROTOCOL_ROUTES.items():
        routes.append(Route(path, partial(front.respond, name), methods=["GET", "POST"]))
    for path, name in _OTHER_ROUTES.items():
        routes.append(Route(path, partial(front.respond, name)))
    routes.append(Mount("/static", StaticFiles(packages=[(__package__, "static")])))
    return Starlette(
        routes=routes,
        middleware=[Middleware(SecurityMiddleware, hosts=hosts)],
        exception_handlers={HTTPException: front.refuse_route},
        lifespan=front.lifespan,
    )


class _Front:
    """The part of the server that stays in the web process."""

    def __init__(self, site: Site, pool: WorkerPool, guard: WriteGuard | None) -> None:
        self._site = site
        self._pool = pool
        self._guard = guard

    @asynccontextmanager
    async def lifespan(self, _app: Starlette) -> AsyncIterator[None]:
        try:
            await anyio.to_thread.run_sync(self._pool.start)
            yield
        finally:
            self._pool.stop()

    async def respond(self, route: str, http: HttpRequest) -> Response:
        try:
            if route == "update":
                request = await self._read_update(http)
            else:
                request = await read_request(http, route, self._site)
        except RefusalError as refusal:
            await discard_body(http)
            return _response(self._site.refusal(describe(http, route), refusal))
        return _response(await self._ask(http, request))

    async def _read_update(self, http: HttpRequest) -> WebRequest:
        if self._guard is None:
            raise RefusalError(HTTPStatus.FORBIDDEN, READ_ONLY)
        self._guard.check(http.headers)
        return await read_update(http, self._site.limits)

    async def _ask(self, http: HttpRequest, request: WebRequest) -> WebReply:
        """Wait for a worker's reply, and tell the pool if the client leaves first."""
        abandoned = Event()

        async def watch_client() -> None:
            while (await http.receive())["type"] != "http.disconnect":
                pass
            abandoned.set()

        async with anyio.create_task_group() as tasks:
            tasks.start_soon(watch_client)
            # The pool bounds the requests that wait. They must not use up the threads that others share.
            own_thread = anyio.CapacityLimiter(1)
            reply = await anyio.to_thread.run_sync(self._pool.ask, request, abandoned, limiter=own_thread)
            tasks.cancel_scope.cancel()
        return reply

    async def refuse_route(self, http: HttpRequest, error: Exception) -> Response:
        """Answer a request that no route takes."""
        assert isinstance(error, HTTPException)
        status = HTTPStatus(error.status_code)
        message = "there is nothing at this address"
        if status == HTTPStatus.METHOD_NOT_ALLOWED:
            message = f"this address does not take {http.method}"
            if self._guard is None:
                message = f"the history is read-only, and {message}"
        await discard_body(http)
        reply = self._site.refusal(describe(http, "unknown"), RefusalError(status, message))
        reply.headers.update(error.headers or {})
        return _response(reply)


def _response(reply: WebReply) -> Response:
    # A lone surrogate has no UTF-8. Its escape means the same in JSON, Turtle and N-Triples.
    body = reply.body.encode(errors="backslashreplace")
    return Response(body, reply.status, reply.headers, reply.media_type)
