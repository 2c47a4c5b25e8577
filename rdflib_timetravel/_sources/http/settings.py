"""The settings of a client, checked when they are given."""

import os
import re
import ssl
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from rdflib_timetravel._errors import UsageError

TIMEOUT = 120.0
RETRIES = 3

PathLike: TypeAlias = str | os.PathLike[str]
#: One file with the certificate and its key; a file for each; or those and the key's password.
ClientCert: TypeAlias = PathLike | tuple[PathLike, PathLike] | tuple[PathLike, PathLike, str]

_HEADER_NAME = re.compile(r"[!#$%&'*+.^`|~\w-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"[\t\x20-\x7e\xa0-\xff]*")
_LONGEST_TIMEOUT = 1e9


@dataclass(frozen=True, repr=False)
class HttpSettings:
    """The fields are arguments of `Endpoint`, which describes them."""

    auth: tuple[str, str] | None = None
    auth_scheme: str = "basic"
    headers: Mapping[str, str] = field(default_factory=dict)
    timeout: float | None = TIMEOUT
    retries: int = RETRIES
    ca_certs: PathLike | None = None
    client_cert: ClientCert | None = None

    def __post_init__(self) -> None:
        if self.auth is not None and not _is_pair_of_strings(self.auth):
            raise UsageError("auth must be a pair of strings: (user, password)")
        if self.auth_scheme not in ("basic", "digest"):
            raise UsageError("auth_scheme must be 'basic' or 'digest'")
        if self.timeout is not None and not _is_duration(self.timeout):
            raise UsageError(f"timeout must be a positive number of seconds or None, not {self.timeout!r}")
        if not isinstance(self.retries, int) or self.retries < 0:
            raise UsageError(f"retries must be a whole number, 0 or more, not {self.retries!r}")
        for name, value in self.headers.items():
            if not _is_header(name, value):
                raise UsageError(f"the header {name!r} must be one line of Latin-1 text under a plain name")
        if self.ca_certs is not None or self.client_cert is not None:
            # The files are read now, so that a bad one is reported where it was given.
            self.tls_context(with_client_cert=True)

    def client_cert_parts(self) -> tuple[PathLike, ...]:
        if self.client_cert is None:
            return ()
        if isinstance(self.client_cert, tuple | list):
            return tuple(self.client_cert)
        return (self.client_cert,)

    def key(self) -> tuple[object, ...]:
        """Equal only for settings that may share connections. A certificate that is replaced gives another key."""
        files = [*self.client_cert_parts()[:2], *filter(None, [self.ca_certs])]
        return (
            tuple(self.auth or ()),
            self.auth_scheme,
            tuple(self.headers.items()),
            self.timeout,
            str(self.ca_certs),
            tuple(str(part) for part in self.client_cert_parts()),
            tuple(map(_version_of_file, files)),
        )

    def tls_context(self, *, with_client_cert: bool) -> ssl.SSLContext:
        """A context that checks the server's certificate and its name."""
        try:
            if self.ca_certs is None:
                context = ssl.create_default_context()
            elif not os.fspath(self.ca_certs):
                raise ValueError("the path is empty")
            elif Path(self.ca_certs).is_dir():
                context = ssl.create_default_context(capath=self.ca_certs)
            else:
                context = ssl.create_default_context(cafile=self.ca_certs)
        except (OSError, TypeError, ValueError) as error:
            raise UsageError(f"ca_certs must name a PEM file of certificates, or a folder: {error}") from None
        if with_client_cert and self.client_cert is not None:
            self._load_client_cert(context)
            # Under TLS 1.3 a server that wants a certificate for only some paths asks after the handshake.
            context.post_handshake_auth = True
        return context

    def _load_client_cert(self, context: ssl.SSLContext) -> None:
        parts = dict(zip(("certificate", "key", "password"), self.client_cert_parts(), strict=False))
        if not parts or len(parts) != len(self.client_cert_parts()):
            raise UsageError("client_cert must be a path, (certificate, key) or (certificate, key, password)")
        try:
            # Given no password at all, OpenSSL would ask for one on the terminal.
            password = os.fspath(parts.get("password", ""))
            context.load_cert_chain(parts["certificate"], parts.get("key"), password)
        except (OSError, TypeError, ValueError) as error:
            raise UsageError(
                f"client_cert must name a PEM certificate and its key, with the password if it has one: {error}"
            ) from None


def _version_of_file(path: PathLike) -> Hashable:
    try:
        stat = Path(path).stat()
    except OSError:
        return None
    return stat.st_dev, stat.st_ino, stat.st_mtime_ns


def _is_pair_of_strings(value: object) -> bool:
    return isinstance(value, tuple | list) and [type(item) for item in value] == [str, str]


def _is_duration(value: object) -> bool:
    return isinstance(value, int | float) and 0 < value < _LONGEST_TIMEOUT


def _is_header(name: object, value: object) -> bool:
    if not (isinstance(name, str) and isinstance(value, str)):
        return False
    return bool(_HEADER_NAME.fullmatch(name) and _HEADER_VALUE.fullmatch(value))
