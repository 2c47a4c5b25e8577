"""Strings and IRIs that are too long for pyoxigraph, whose parsers refuse a term of more than 16 MB.

An update holds all that one commit did to an entity, so it can be far longer than that. Each long term is
therefore replaced by a short stand-in before parsing, and put back in the lines that come out.
"""

import json
import re
import uuid
from collections.abc import Generator, Iterable

from pyoxigraph import RdfFormat

from rdflib_timetravel._ocdm.terms import is_writable, quote, unescape
from rdflib_timetravel._ocdm.vocabulary import RDF

#: A term of more bytes than this gets a stand-in.
LONG_TERM = 2**20

# What stands between the marks that open and close a token, for each opening mark. Longer marks come first.
_BODIES = {
    b'"""': rb'(?:[^"\\]++|\\.|""?(?=[^"]))*+',
    b"'''": rb"(?:[^'\\]++|\\.|''?(?=[^']))*+",
    b'"': rb'(?:[^"\\\r\n]++|\\.)*+',
    b"'": rb"(?:[^'\\\r\n]++|\\.)*+",
    b"<": rb"[^<>\r\n]*+",
    b"#": rb"[^\r\n]*+",
}
_CLOSING_MARKS = {b"<": b">", b"#": b""}
_WHOLE_TOKENS = re.compile(
    b"(?:%s)*+"
    % b"|".join(
        [
            rb"""[^"'<\#\\]++""",
            b"<%s>" % _BODIES[b"<"],
            b'"""%s"""' % _BODIES[b'"""'],
            b"'''%s'''" % _BODIES[b"'''"],
            # Two quotes are an empty string only if a third does not follow, so that byte must be in sight.
            b'"(?=[^"]|"[^"])%s"' % _BODIES[b'"'],
            b"'(?=[^']|'[^'])%s'" % _BODIES[b"'"],
            rb"\#[^\r\n]*+[\r\n]",
            rb"\\.",
        ]
    ),
    re.DOTALL,
)
_LONGEST_MARK = 3
_JSON_DATATYPE = f'"^^<{RDF}JSON>'


class LongTerms:
    """Takes the long terms out of one document in N-Quads, TriG or JSON-LD, and puts them back."""

    def __init__(self, syntax: RdfFormat) -> None:
        self._syntax = syntax
        self._mark = ""
        self._texts: list[str] = []

    def shorten(self, content: bytes) -> bytes:
        """The document with stand-ins. Every other token stays on its line."""
        return b"".join(self.shorten_chunks([content]))

    def shorten_chunks(self, chunks: Iterable[bytes]) -> Generator[bytes, None, None]:
        """What `shorten` gives, a piece at a time."""
        unread = iter(chunks)
        pending = bytearray()
        for chunk in unread:
            pending += chunk
            while pending:
                length = self._short_tokens(pending)
                if length:
                    yield bytes(pending[:length])
                    del pending[:length]
                    continue
                if len(pending) <= LONG_TERM:
                    break
                replacement = self._take_long_token(pending, unread)
                if replacement is None:
                    # The document is broken here, and the parser will say how.
                    yield bytes(pending)
                    yield from unread
                    return
                yield replacement
        yield bytes(pending)

    def restore(self, lines: list[str]) -> list[str]:
        """Parsed lines of N-Quads, with the terms that their stand-ins stand for."""
        if not self._texts:
            return lines
        return [self._restore_line(line) if self._mark in line else line for line in lines]

    def _short_tokens(self, pending: bytearray) -> int:
        """How many bytes at the start are whole tokens, none of them long."""
        if self._syntax == RdfFormat.N_QUADS and (length := pending.rfind(b"\n", 0, LONG_TERM) + 1):
            return length
        found = _WHOLE_TOKENS.match(pending, 0, LONG_TERM)
        return found.end() if found else 0

    def _take_long_token(self, pending: bytearray, unread: Iterable[bytes]) -> bytes | None:
        """Remove the first token, reading on to its end, and give its stand-in. None if it is malformed."""
        opening = next((mark for mark in _BODIES if pending.startswith(mark)), None)
        if opening is None:
            return None
        closing = _CLOSING_MARKS.get(opening, opening)
        end = _end_of_body(pending, unread, opening)
        if not pending.startswith(closing, end):
            return None
        body = pending[len(opening) : end]
        try:
            stand_in = b"" if opening == b"#" else self._stand_in(opening, body.decode())
        except ValueError:
            return None
        del pending[: end + len(closing)]
        return b"\n" * body.count(b"\n") + stand_in

    def _stand_in(self, opening: bytes, body: str) -> bytes:
        """A name that is valid as a string and as an absolute IRI. Raises ValueError for a bad body."""
        text = json.loads(f'"{body}"') if self._syntax == RdfFormat.JSON_LD else unescape(body)
        if opening == b"<" and not is_writable(text):
            raise ValueError("not an absolute IRI")
        self._mark = self._mark or f"long{uuid.uuid4().hex}"
        name = f"{self._mark}-{len(self._texts)}:"
        self._texts.append(text)
        return (f"<{name}>" if opening == b"<" else f'"{name}"').encode()

    def _restore_line(self, line: str) -> str:
        def spelled(stand_in: re.Match[str]) -> str:
            text = self._texts[int(stand_in[1])]
            if self._syntax == RdfFormat.JSON_LD and _JSON_DATATYPE in line:
                text = json.dumps(text, ensure_ascii=False)[1:-1]
            return quote(text)[1:-1]

        return re.sub(rf"{self._mark}-(\d+):", spelled, line)


def _end_of_body(pending: bytearray, unread: Iterable[bytes], opening: bytes) -> int:
    """Where the body of the first token ends. Chunks are added to `pending` until that can be told."""
    body = re.compile(_BODIES[opening], re.DOTALL)
    chunks = iter(unread)
    end = len(opening)
    while True:
        if found := body.match(pending, end):
            end = found.end()
        if len(pending) - end >= _LONGEST_MARK:
            return end
        chunk = next(chunks, None)
        if chunk is None:
            return end
        pending += chunk


def is_overflow(error: MemoryError) -> bool:
    """Whether pyoxigraph met a token that is too long for it, rather than the end of the machine's memory."""
    return "buffer maximal size" in str(error)
