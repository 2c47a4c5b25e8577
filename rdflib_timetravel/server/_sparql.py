"""The SPARQL 1.1 Protocol: a query at any moment, and an update as one commit."""

import logging
import random
from datetime import datetime
from http import HTTPStatus
from time import sleep
from urllib.parse import urlencode

from rdflib_timetravel._archive.commit import Commit
from rdflib_timetravel._errors import ConflictError, SourceError
from rdflib_timetravel.server import _negotiation as negotiation
from rdflib_timetravel.server._context import Context, http_date
from rdflib_timetravel.server._exchanges import OUTCOME_UNKNOWN, RefusalError, WebReply, WebRequest
from rdflib_timetravel.server._queries import check_query

_log = logging.getLogger("rdflib_timetravel.server")

#: The longest wait, in seconds, before each further try at an update that met a conflict.
_WAITS = (0.05, 0.1, 0.2, 0.4)
#: What to say after a failure, by whether the commit was written.
_OUTCOMES = {
    False: "nothing was written",
    True: "the update was recorded all the same, so do not send it again",
    None: OUTCOME_UNKNOWN,
}
_DATASET_PARAMETERS = ("using-graph-uri", "using-named-graph-uri")
#: Proxies and clients refuse long headers.
_LONGEST_LINK = 2000


def answer(context: Context) -> WebReply:
    """Run the request's query at the request's moment."""
    request = context.request
    text = request.require("query")
    view, time, _, prefixes = context.state(_moment(context))
    query = check_query(
        text,
        prefixes,
        context.limits,
        request.get_all("default-graph-uri"),
        request.get_all("named-graph-uri"),
    )

    if query.is_select:
        media_type = negotiation.negotiate(request.accept, negotiation.ROW_FORMATS)
        reply = negotiation.rows_reply(query.columns, query.rows_at(view), media_type)
    elif query.is_ask:
        media_type = negotiation.negotiate(request.accept, negotiation.ROW_FORMATS)
        [(holds,)] = query.rows_at(view)
        reply = negotiation.boolean_reply(bool(holds), media_type)
    else:
        media_type = negotiation.negotiate(request.accept, negotiation.RDF_FORMATS)
        reply = negotiation.rdf_reply(query.rows_at(view), prefixes, media_type)

    if time is not None:
        reply.headers["Memento-Datetime"] = http_date(time)
        reply.headers["Link"] = f'<{_original(request)}>; rel="original"'
    reply.headers["Vary"] = "accept, accept-datetime"
    return reply


def _original(request: WebRequest) -> str:
    """The URL of the same query on the present. That of a long query is the endpoint's alone."""
    endpoint = f"{request.origin}{request.root}/sparql"
    parameters = [(name, value) for name, value in request.parameters if name != "at"]
    url = f"{endpoint}?{urlencode(parameters)}"
    if len(url) > _LONGEST_LINK:
        return endpoint
    return url


def _moment(context: Context) -> str | datetime | None:
    """The moment in the URL, or else the one in the header."""
    request = context.request
    if any(text is not None and not text.strip() for text in [request.moment, *request.get_all("at")]):
        # A script whose variable is unset must not be given the present as if it were the past.
        raise RefusalError(HTTPStatus.BAD_REQUEST, "the moment is empty")
    parameter = request.get("at")
    if request.moment is None:
        return parameter or context.accept_datetime()
    if parameter is not None:
        raise RefusalError(HTTPStatus.BAD_REQUEST, "give the moment in the path or as 'at', not both")
    return request.moment


def record(context: Context) -> WebReply:
    """Record the request's update. The reply is the commit's id, or is empty if nothing changed."""
    for name in _DATASET_PARAMETERS:
        if context.request.get_all(name):
            raise RefusalError(HTTPStatus.BAD_REQUEST, f"{name} is not supported; write USING in the update")
    try:
        commit = _commit_despite_conflicts(context)
    except ConflictError:
        raise RefusalError(
            HTTPStatus.CONFLICT, "other writers kept getting in between; nothing was written, so try again"
        ) from None
    except SourceError as error:
        # The error may quote the store's URL or its reply, and either may hold a credential.
        _log.error("%s", error)
        outcome = _OUTCOMES[error.written]
        raise RefusalError(
            HTTPStatus.BAD_GATEWAY, f"the store failed, and the server's log says why; {outcome}"
        ) from None
    if commit is None:
        return WebReply(status=HTTPStatus.NO_CONTENT)
    return WebReply(body=f"{commit.id}\n")


def _commit_despite_conflicts(context: Context) -> Commit | None:
    """After a conflict nothing has been written, so the update is run again on the new present."""
    for wait in _WAITS:
        try:
            return _commit(context)
        except ConflictError:
            sleep(random.uniform(0, wait))
    return _commit(context)


def _commit(context: Context) -> Commit | None:
    request = context.request
    return context.site.recorder.update(
        request.require("update"), request.get("message"), request.get("source"), agent=request.get("agent")
    )
