"""What a client is told of warnings and errors, which must never give away a credential or a folder."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import quote

from rdflib_timetravel._errors import DamageError, UsageError
from rdflib_timetravel.server._exchanges import RefusalError

_log = logging.getLogger("rdflib_timetravel.server")

#: Proxies and clients refuse long headers, so the header holds only the first few warnings.
_HEADER_WARNINGS = 3
_HEADER_WARNING_LENGTH = 600
_SAFE_IN_HEADER = " !#$&'()*+,-./:;<=>?@[]^_`{|}~"
_URL_USER = re.compile(r"(?<=://)[^/\s]*@")
_URL_QUERY = re.compile(r"(?<!<)(\bhttps?://[^\s?]*)\?\S*")
#: A message about a file or a repository begins with its path, and then a colon or a verb.
_LEADING_PATH = re.compile(r"\A(?:/|[A-Za-z]:\\).*?(?:: |(?P<verb> is a shallow))")
_DAMAGE = re.compile(r"damaged provenance of <(?P<entity>.*?)> at (?P<detail>snapshot <.*)", re.DOTALL)


class Doubts(NamedTuple):
    """The warnings of a page."""

    #: What is wrong with the provenance of each entity.
    damage: dict[str, list[str]]
    #: The warnings that are about no one entity.
    others: list[str]


def sorted_by_entity(warnings: Iterable[str]) -> Doubts:
    damage = defaultdict(list)
    others = []
    for text in warnings:
        if match := _DAMAGE.fullmatch(text):
            damage[match["entity"]].append(match["detail"])
        else:
            others.append(text)
    return Doubts(dict(damage), others)


def warning_headers(warnings: Sequence[str]) -> dict[str, str]:
    if not warnings:
        return {}
    quoted = []
    for text in warnings[:_HEADER_WARNINGS]:
        encoded = quote(text, safe=_SAFE_IN_HEADER, errors="backslashreplace")
        quoted.append(f'"{encoded[:_HEADER_WARNING_LENGTH]}"')
    return {"History-Warning": ", ".join(quoted), "History-Warning-Count": str(len(warnings))}


def to_refusal(error: Exception) -> RefusalError:
    """What the client is told about an error of this package."""
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, UsageError):
        return RefusalError(HTTPStatus.BAD_REQUEST, without_secrets(str(error)))
    if isinstance(error, DamageError):
        return RefusalError(HTTPStatus.CONFLICT, without_secrets(str(error)))
    # A source's error may quote its URL or its reply, and either may hold a credential.
    _log.error("%s", error)
    return RefusalError(
        HTTPStatus.BAD_GATEWAY, "the history's source could not be read; the server's log says why"
    )


def without_secrets(text: str) -> str:
    """Drop a source's path, and the parts of its URL that can hold a secret. An IRI in angle brackets stays."""
    if path := _LEADING_PATH.match(text):
        rest = text[path.end() :]
        text = f"the repository{path['verb']}{rest}" if path["verb"] else rest
    return _URL_QUERY.sub(r"\1", _URL_USER.sub("", text))
