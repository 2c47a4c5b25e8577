"""HTTP to one endpoint: retries, redirects, and keeping credentials to ourselves."""

import base64
import http.client
import logging
import os
import re
import ssl
import sys
import time
import urllib.request
from collections.abc import Mapping
from datetime import UTC, datetime
from email.message import Message
from email.utils import parsedate_to_datetime
from typing import IO, NamedTuple
from urllib.parse import parse_qsl, quote, unquote, urljoin, urlsplit

from SPARQLWrapper import JSON, POST, SPARQLWrapper

from rdflib_timetravel._errors import SourceError, UsageError

RESULTS_JSON = "application/sparql-results+json"
MAX_REDIRECTS = 5
MAX_WAIT = 120.0
FIRST_WAIT = 0.1

_HEADER_NAME = re.compile(r"[!#$%&'*+.^`|~\w-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"[\t\x20-\x7e\xa0-\xff]*")
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")
_log = logging.getLogger("rdflib_timetravel")


class Reply(NamedTuple):
    status: int
    headers: Message
    body: bytes


class _Query(SPARQLWrapper):
    """One request. An instance is not thread-safe, so none is ever shared or reused."""

    def __init__(
        self, url: str, text: str, headers: Mapping[str, str], parameters: Mapping[str, str]
    ) -> None:
        super().__init__(url, returnFormat=JSON, agent="rdflib-timetravel")
        self.setMethod(POST)  # as a form: GET is too short for Oxigraph, and a direct POST hangs Virtuoso
        self.setOnlyConneg(True)
        self.queryString = text
        self.customHttpHeaders.update(headers)
        for name, value in parameters.items():
            self.addParameter(name, value)

    def send(
        self, opener: urllib.request.OpenerDirector, timeout: float | None, spool: IO[bytes] | None
    ) -> Reply:
        # SPARQLWrapper's own sending rounds the time-out down to whole seconds, drops the headers of
        # an error, and lets urllib take credentials along on any redirect.
        deadline = time.monotonic() + timeout if timeout else float("inf")
        with opener.open(self._createRequest(), timeout=timeout) as response:
            chunks: list[bytes] = []
            if spool:
                spool.seek(0)
                spool.truncate()
            while chunk := response.read1(2**20):
                if spool:
                    spool.write(chunk)
                if not (spool and chunks):
                    chunks.append(chunk)
                if time.monotonic() > deadline:
                    raise TimeoutError
            if response.length:
                raise http.client.IncompleteRead(b"")
            return Reply(response.status, response.headers, b"".join(chunks))


class Connection:
    """Sends queries to one URL. It is safe across threads."""

    def __init__(
        self,
        url: str,
        auth: tuple[str, str] | None,
        headers: Mapping[str, str],
        timeout: float | None,
        retries: int,
    ) -> None:
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in {"http", "https"} and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise UsageError("an endpoint's URL must be a valid http:// or https:// URL")
        if parts.username is not None:
            auth = auth or (unquote(parts.username), unquote(parts.password or ""))
        path, query = (quote(part, safe="%/:=&?~+!$,;'@()*[]") for part in (parts.path, parts.query))
        parts = parts._replace(netloc=parts.netloc.rpartition("@")[2], path=path, query=query, fragment="")
        #: The URL without its user, password and query string, any of which can be a secret.
        self.name = parts._replace(query="").geturl()
        self._url, self._timeout, self._retries = parts.geturl(), timeout, retries
        self._headers = dict(headers)
        if auth:
            self._headers["Authorization"] = "Basic " + base64.b64encode(":".join(auth).encode()).decode()
        for name, value in self._headers.items():
            if not (
                isinstance(value, str) and _HEADER_NAME.fullmatch(name) and _HEADER_VALUE.fullmatch(value)
            ):
                raise UsageError(f"the header {name!r} must be one line of Latin-1 text under a plain name")
        self._secrets = [*(auth or ())[1:], *[value for _, value in parse_qsl(query)], query]
        self._secrets += [
            word for value in self._headers.values() for word in (value, value.rpartition(" ")[2])
        ]
        self._openers: dict[bool, urllib.request.OpenerDirector] = {}

    def fail(self, cause: str) -> SourceError:
        """An error that names the endpoint."""
        return SourceError(f"the endpoint {self.name} {cause}")

    def excerpt(self, text: str, *, end: bool = False) -> str:
        """A server's words, short enough for a message and without any secret that it echoed."""
        for secret in sorted(filter(None, self._secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return repr(" ".join((text[-120:] if end else text[:300]).split()))

    def ask(
        self,
        query: str,
        accept: str = RESULTS_JSON,
        parameters: Mapping[str, str] | None = None,
        spool: IO[bytes] | None = None,
    ) -> Reply:
        """A complete reply with status 200, after as many tries as are allowed.

        With a `spool` the body goes there, and the reply has only its start.
        """
        attempt = 0
        while True:
            wait = min(FIRST_WAIT * 2**attempt, MAX_WAIT)
            attempt += 1
            try:
                reply = self._follow(query, accept, parameters or {}, spool)
            except http.client.IncompleteRead:
                raise self.fail("sent a reply that was cut off") from None
            except (OSError, http.client.HTTPException, UnicodeError) as error:
                reason = getattr(error, "reason", error)
                cause = (
                    "timed out"
                    if isinstance(reason, TimeoutError)
                    else f"is unreachable: {self.excerpt(str(reason))}"
                )
                if isinstance(error, UnicodeError) or isinstance(reason, ssl.SSLCertVerificationError):
                    raise self.fail(cause) from None
            else:
                if reply.status != 429 and reply.status < 500:
                    return self._accepted(reply)
                cause = self._refusal(reply)
                wait = max(wait, _retry_after(reply.headers))
            if wait > MAX_WAIT:
                raise self.fail(f"{cause}, and asks us to wait {wait:.0f} s")
            if attempt > self._retries:
                raise self.fail(f"{cause} (tried {attempt} times)" if self._retries else cause)
            _log.info("%s %s; trying again in %.1f s", self.name, cause, wait)
            time.sleep(wait)

    def _accepted(self, reply: Reply) -> Reply:
        if reply.status == 206 or reply.headers.get("X-SQL-State", "00000") != "00000":
            raise self.fail("sent a partial result: it reached its own time limit")
        if reply.status != 200:
            raise self.fail(self._refusal(reply))
        if "html" in reply.headers.get("Content-Type", "") or reply.body[:200].lstrip().lower().startswith(
            (b"<!doctype html", b"<html")
        ):
            raise self.fail("sent an HTML page, not a SPARQL result; check the URL and the login")
        return reply

    def _refusal(self, reply: Reply) -> str:
        status = f"answered HTTP {reply.status} {http.client.responses.get(reply.status, '')}".rstrip()
        if reply.status in {401, 403}:
            return f"{status}; check the credentials"
        said = reply.body[:100_000].decode(errors="replace").strip()
        return f"{status}: {self.excerpt(said)}" if said and not said.startswith("<") else status

    def _follow(
        self, query: str, accept: str, parameters: Mapping[str, str], spool: IO[bytes] | None
    ) -> Reply:
        url, headers = self._url, self._headers
        for _ in range(MAX_REDIRECTS + 1):
            reply = _Query(url, query, {**headers, "Accept": accept}, parameters).send(
                self._opener(url), self._timeout, spool
            )
            if reply.status not in {301, 302, 303, 307, 308} or "Location" not in reply.headers:
                return reply
            try:
                target = urljoin(url, reply.headers["Location"])
                headers = headers if _same_site(url, target) else {}
            except ValueError:
                target = ""
            if not target.startswith(("http://", "https://")):
                raise self.fail("redirects to something that is not an HTTP URL")
            url = target
        raise self.fail(f"redirects more than {MAX_REDIRECTS} times")

    def _opener(self, url: str) -> urllib.request.OpenerDirector:
        """An opener that hands back every status as it is. TLS is slow to set up, so only on need."""
        secure = url.startswith("https")
        if secure not in self._openers:
            opener = urllib.request.OpenerDirector()
            if sys.platform != "linux" or any(os.environ.get(name) for name in _PROXY_VARIABLES):
                opener.add_handler(urllib.request.ProxyHandler())  # which is slow to find that there is none
            opener.add_handler(urllib.request.HTTPHandler())
            if secure:
                opener.add_handler(urllib.request.HTTPSHandler(context=ssl.create_default_context()))
            self._openers[secure] = opener
        return self._openers[secure]


def _same_site(url: str, target: str) -> bool:
    """Whether credentials may follow: the same host and port, or the usual step up to TLS."""
    old, new = urlsplit(url), urlsplit(target)
    upgrade = new.scheme == "https" and old.port is None
    return (old.hostname, old.port) == (new.hostname, new.port) and (old.scheme == new.scheme or upgrade)


def _retry_after(headers: Message) -> float:
    value = headers.get("Retry-After", "").strip()
    try:
        if re.fullmatch(r"[0-9.]+", value):
            return float(value)
        return (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError):
        return 0.0
