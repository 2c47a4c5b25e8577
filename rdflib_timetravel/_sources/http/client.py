"""The HTTP client of one process. urllib3 pools the connections, tries again, and speaks TLS and to proxies."""

import dataclasses
import ssl
from typing import IO, NamedTuple
from urllib.parse import urljoin

import urllib3
from urllib3.util import parse_url

from rdflib_timetravel._sources.http.address import Address, Origin, proxy_for
from rdflib_timetravel._sources.http.authentication import DigestChallenge, basic
from rdflib_timetravel._sources.http.body import ExpansionError, read_body
from rdflib_timetravel._sources.http.messages import HttpRequest, Reply, TransportError
from rdflib_timetravel._sources.http.pools import QUERY_STRING, has_connection_from, open_pool
from rdflib_timetravel._sources.http.retries import SEND_ONCE, RetryPolicy, Wait, describe_error
from rdflib_timetravel._sources.http.settings import HttpSettings

MAX_REDIRECTS = 5
MAX_CHALLENGES = 4
REDIRECTS = frozenset({301, 302, 303, 307, 308})


class _Target(NamedTuple):
    address: Address
    #: Whether the user's credentials, headers and client certificate go there.
    is_trusted: bool
    is_kept_alive: bool = True


class Client:
    """It is safe across threads, and opens new connections when it is used after `close`."""

    def __init__(self, settings: HttpSettings) -> None:
        self._settings = settings
        self._timeout = urllib3.Timeout(total=settings.timeout, connect=settings.timeout, read=None)
        self._pools: dict[tuple[Origin, bool], urllib3.HTTPConnectionPool] = {}
        self._contexts: dict[bool, ssl.SSLContext] = {}
        self._challenges: dict[Origin, DigestChallenge] = {}
        self._accepted_encoding = "gzip"

    def send(
        self, address: Address, request: HttpRequest, retries: int, wait: Wait, spool: IO[bytes] | None
    ) -> Reply:
        """The reply to a request that changes nothing, after any retries and redirects.

        urllib3 does not follow the redirects itself. It would log each Location, drop the query at
        a 303, and drop the credentials on the step from HTTP up to HTTPS.
        """
        policy = RetryPolicy.of(retries, wait)
        target = _Target(address, is_trusted=True)
        for _ in range(MAX_REDIRECTS + 1):
            try:
                reply = self._authenticated(target, request, policy, spool)
            except ExpansionError:
                # An honest result can be this repetitive, so the server gets to send it as it is.
                self._accepted_encoding = "identity"
                reply = self._authenticated(target, request, policy, spool)
            if reply.status not in REDIRECTS or "Location" not in reply.headers:
                return reply
            target = _redirected(target, reply.headers["Location"], request)
        raise TransportError(f"redirects more than {MAX_REDIRECTS} times")

    def send_once(self, address: Address, request: HttpRequest) -> Reply:
        """The reply to a request that changes something. It is sent again only to answer a challenge.

        It goes on a new connection, since the loss of a kept one would leave its outcome unknown.
        """
        target = _Target(address, is_trusted=True, is_kept_alive=False)
        return self._authenticated(target, request, SEND_ONCE, None)

    def is_connected_since(self, moment: float) -> bool:
        """Whether a connection has stayed open since a moment of `time.monotonic`."""
        return any(has_connection_from(pool, moment) for pool in list(self._pools.values()))

    def close(self) -> None:
        pools, self._pools = self._pools, {}
        for pool in list(pools.values()):
            pool.close()

    def _authenticated(
        self, target: _Target, request: HttpRequest, policy: RetryPolicy, spool: IO[bytes] | None
    ) -> Reply:
        origin = target.address.origin
        challenge = self._challenges.get(origin)
        is_challenge_new = False
        use_basic = self._settings.auth_scheme == "basic"
        for _ in range(MAX_CHALLENGES + 1):
            headers = self._headers(target, request, challenge, use_basic=use_basic)
            reply = self._exchange(target, request, headers, policy, spool)
            if reply.status != 401 or not (target.is_trusted and target.address.auth):
                break
            if "WWW-Authenticate" not in reply.headers and use_basic and challenge is None:
                # Virtuoso gives its challenge only to a request that has no credentials.
                use_basic = False
                continue
            challenge = DigestChallenge.find(reply.headers.get("WWW-Authenticate", ""))
            if challenge is None:
                self._challenges.pop(origin, None)
                return reply
            # A retry repeats an answer, which a server may refuse. Otherwise the password must be wrong.
            if is_challenge_new and not challenge.is_stale and reply.tries == 1:
                return reply
            is_challenge_new = True
        if challenge is not None:
            self._challenges[origin] = challenge
        return reply

    def _headers(
        self, target: _Target, request: HttpRequest, challenge: DigestChallenge | None, *, use_basic: bool
    ) -> urllib3.HTTPHeaderDict:
        address = target.address
        query_string = "&".join(filter(None, [address.query_string, request.fields]))
        headers = urllib3.HTTPHeaderDict(request.headers)
        headers["Accept-Encoding"] = self._accepted_encoding
        headers[QUERY_STRING] = query_string
        if not target.is_trusted:
            return headers
        for name, value in self._settings.headers.items():
            if name.lower() not in {"accept", "content-type"}:
                headers[name] = value
        if address.auth and challenge is not None:
            path = parse_url(address.name).request_uri
            resource = f"{path}?{query_string}" if query_string else path
            headers["Authorization"] = challenge.answer(address.auth, request.method, resource)
        elif address.auth and use_basic:
            headers["Authorization"] = basic(address.auth)
        return headers

    def _exchange(
        self,
        target: _Target,
        request: HttpRequest,
        headers: urllib3.HTTPHeaderDict,
        policy: RetryPolicy,
        spool: IO[bytes] | None,
    ) -> Reply:
        while True:
            response = self._open(target, request, headers, policy)
            assert isinstance(response.retries, RetryPolicy)
            policy = response.retries
            connection = response.connection
            try:
                return Reply(response.status, response.headers, read_body(response, spool), policy.tries)
            except urllib3.exceptions.HTTPError as error:
                # urllib3's retries end with the headers, so a failure in the body is counted here.
                policy = policy.increment(request.method, target.address.name, error=error)
            finally:
                # A body that was read whole has given its connection back. Any other connection is closed.
                response.close()
                response.release_conn()
                if connection is not None and not target.is_kept_alive:
                    connection.close()
            policy.sleep()

    def _open(
        self, target: _Target, request: HttpRequest, headers: urllib3.HTTPHeaderDict, policy: RetryPolicy
    ) -> urllib3.BaseHTTPResponse:
        try:
            pool = self._pool(target)
            is_forwarded = pool.proxy is not None and target.address.origin.scheme == "http"
            return pool.urlopen(
                request.method,
                target.address.name if is_forwarded else parse_url(target.address.name).request_uri,
                request.body,
                headers,
                retries=policy,
                redirect=False,
                assert_same_host=False,
                timeout=self._timeout,
                preload_content=False,
                decode_content=False,
            )
        except urllib3.exceptions.ClosedPoolError:  # Another thread has just called `close`.
            return self._open(target, request, headers, policy)
        except urllib3.exceptions.LocationValueError:
            raise TransportError("is unreachable, since a host name is not valid", maybe_sent=False) from None
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            raise describe_error(error, policy.tries) from None

    def _pool(self, target: _Target) -> urllib3.HTTPConnectionPool:
        if not target.is_kept_alive:
            return self._new_pool(target)
        key = (target.address.origin, target.is_trusted)
        return self._pools.get(key) or self._pools.setdefault(key, self._new_pool(target))

    def _new_pool(self, target: _Target) -> urllib3.HTTPConnectionPool:
        origin = target.address.origin
        if origin.scheme == "http":
            return open_pool(target.address, proxy_for(origin), None)
        # Loading the certificates takes longer than many requests, so it is done once, on first need.
        if target.is_trusted not in self._contexts:
            self._contexts[target.is_trusted] = self._settings.tls_context(with_client_cert=target.is_trusted)
        return open_pool(target.address, proxy_for(origin), self._contexts[target.is_trusted])


def _redirected(target: _Target, location: str, request: HttpRequest) -> _Target:
    try:
        address = Address.parse(urljoin(target.address.name, location))
    except ValueError:
        address = None
    if address is None:
        raise TransportError("redirects to something that is not an HTTP URL")
    # The Location of a GET repeats its fields, which we are about to add again.
    own_names = {field.partition("=")[0] for field in request.fields.split("&")}
    kept = [field for field in address.query_string.split("&") if field.partition("=")[0] not in own_names]
    is_trusted = target.is_trusted and target.address.origin.shares_credentials_with(address.origin)
    address = dataclasses.replace(address, query_string="&".join(kept), auth=target.address.auth)
    return _Target(address, is_trusted)
