"""A worker process: it opens the archive, and then answers requests one at a time."""

import faulthandler
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from pathlib import Path

from rdflib import RDF, URIRef

from rdflib_timetravel._archive.archive import Archive
from rdflib_timetravel._errors import HistoryWarning, SourceError, TimeTravelError
from rdflib_timetravel.server import _memento, _sparql
from rdflib_timetravel.server._channel import Channel, ChannelClosedError, unpack
from rdflib_timetravel.server._context import Context, standing_notes
from rdflib_timetravel.server._exchanges import RefusalError, WebReply, WebRequest
from rdflib_timetravel.server._limits import MemoryMeter
from rdflib_timetravel.server._pages import (
    changes_page,
    entity_page,
    log_page,
    query_page,
    references_page,
    search_page,
)
from rdflib_timetravel.server._site import Site
from rdflib_timetravel.server._warnings import to_refusal, warning_headers

_log = logging.getLogger("rdflib_timetravel.server")

_VIEWS: dict[str, Callable[[Context], WebReply]] = {
    "sparql": _sparql.answer,
    "update": _sparql.record,
    "timegate": _memento.timegate,
    "timemap": _memento.timemap,
    "memento": _memento.memento,
    "log": log_page.page,
    "commit": changes_page.commit_page,
    "diff": changes_page.diff_page,
    "entity": entity_page.page,
    "references": references_page.page,
    "search": search_page.page,
    "query": query_page.page,
}
#: Seconds past the time limit at which a worker ends itself, in case the web process has died.
_ORPHAN_DELAY = 10


def main() -> None:
    """Serve the web process until it closes the pipe."""
    # Ctrl-C reaches every process of the terminal. The web process decides when this one ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # rdflib logs a traceback for each literal or IRI that is not well formed.
    logging.getLogger("rdflib").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    # Anything that a library prints must not end up among the messages.
    channel = Channel(sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(ChannelClosedError):
        _serve(channel)


def _serve(channel: Channel) -> None:
    pickled, site = channel.receive()
    try:
        with _gathered_warnings() as opening_warnings:
            archive = unpack(pickled, channel)
            _warm_up(archive)
    except TimeTravelError as error:
        channel.send(str(error))
        return
    channel.send(None)
    # The rest hold for as long as this process does. A note is read anew for each request, as it can be mended.
    notes = standing_notes(archive)
    opening_warnings = [warning for warning in opening_warnings if str(warning.message) not in notes]

    with Path(os.devnull).open("w") as nowhere:
        while True:
            request = channel.receive()
            faulthandler.dump_traceback_later(site.limits.seconds + _ORPHAN_DELAY, exit=True, file=nowhere)
            reply = _answer(archive, site, request, opening_warnings)
            faulthandler.cancel_dump_traceback_later()
            channel.send(reply)


def _warm_up(archive: Archive) -> None:
    """Ask a first question, so that no request's time limit has to cover building an index."""
    # An endpoint that is down now may be back by the first request.
    with suppress(SourceError):
        archive.at("1970").value(URIRef("urn:rdflib-timetravel:nothing"), RDF.type)


def _answer(
    archive: Archive, site: Site, request: WebRequest, earlier: list[warnings.WarningMessage]
) -> WebReply:
    with _gathered_warnings() as gathered:
        context = Context(archive, site, request, gathered)
        meter = MemoryMeter(site.limits)
        try:
            reply = _view(context, earlier)
            # A commit that has been made must not be reported as refused.
            if not request.writes:
                meter.check(request, reply)
        except (RefusalError, TimeTravelError) as error:
            reply = site.refusal(request, to_refusal(error))
        except ChannelClosedError:
            raise
        except Exception:  # noqa: BLE001 - a fault in one view must not cost the worker its cache
            # A careless client may have put its token in the address of an update.
            _log.exception("could not answer %r", request.route if request.writes else request.target[:200])
            failure = RefusalError(HTTPStatus.INTERNAL_SERVER_ERROR, "the server failed; its log says why")
            reply = site.refusal(request, failure)
        reply.headers.update(warning_headers(context.warnings()))
    return reply


def _view(context: Context, earlier: list[warnings.WarningMessage]) -> WebReply:
    view = _VIEWS[context.request.route]
    context.gathered[:] = earlier
    try:
        return view(context)
    except SourceError:
        if not context.reader.is_git:
            raise
    # A repository refuses the question during which it finds that it was rewritten, as by `commit --amend`.
    context.gathered[:] = earlier
    return view(context)


@contextmanager
def _gathered_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """The warnings of one request. No other request runs in this process meanwhile."""
    with warnings.catch_warnings(record=True) as gathered:
        warnings.simplefilter("always", HistoryWarning)
        yield gathered
