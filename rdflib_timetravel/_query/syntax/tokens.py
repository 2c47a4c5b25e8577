"""The tokens of SPARQL, and errors that point at one."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn
from urllib.parse import urljoin

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.terms import XSD, Term, is_iri, literal, unescape
from rdflib_timetravel._query.tree import FALSE, TRUE, Var

#: How deep braces, brackets and parentheses may stand within each other.
DEEPEST_NESTING = 64

_LETTER = (
    "A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u02ff\u0370-\u037d\u037f-\u1fff\u200c\u200d\u2070-\u218f"
    "\u2c00-\u2fef\u3001-\ud7ff\uf900-\ufdcf\ufdf0-\ufffd\U00010000-\U000effff"
)
_IN_VARIABLE = f"{_LETTER}_0-9\u00b7\u0300-\u036f\u203f\u2040"
_STRING = r"""
    "{3}(?:[^"\\]|\\.|"(?!""))*+"{3} | '{3}(?:[^'\\]|\\.|'(?!''))*+'{3}
    | "(?:[^"\\\r\n]|\\.)*+" | '(?:[^'\\\r\n]|\\.)*+'
"""
_CODE_POINT = r"\\u[0-9A-Fa-f]{4} | \\U[0-9A-Fa-f]{8}"
_IRI = rf"""<(?:[^\x00-\x20<>"{{}}|^`\\] | {_CODE_POINT})*+>"""
# Every character past ASCII is let into a name here, and checked afterwards. Large classes are slow to compile.
_NAME = r"(?:[\w\-]|[^\x00-\x7f])"
_LOCAL = rf"(?:{_NAME}|:|%[0-9A-Fa-f]{{2}}|\\[_~.\-!$&'()*+,;=/?\#@%])"
_TOKEN = re.compile(
    rf"""
    (?:[ \t\r\n]++ | \#[^\r\n]*+)*+
    (?:
        (?P<variable> [?$](?:\w|[^\x00-\x7f])++ )
        | (?P<iri> {_IRI} )
        | (?P<string> {_STRING} )
        | (?P<blank> _:(?!-){_NAME}(?:\.*+{_NAME})*+ )
        | (?P<name> (?:(?![0-9_-]){_NAME}(?:\.*+{_NAME})*+)? : (?:(?!-){_LOCAL}(?:\.*+{_LOCAL})*+)? )
        | (?P<double> [+-]?(?:[0-9]++\.?[0-9]*+ | \.[0-9]++)[eE][+-]?[0-9]++ )
        | (?P<decimal> [+-]?[0-9]*+\.[0-9]++ )
        | (?P<integer> [+-]?[0-9]++ )
        | (?P<language> @[A-Za-z]++(?:-[A-Za-z0-9]++)*+ )
        | (?P<word> [A-Za-z][A-Za-z0-9_]*+ )
        | (?P<mark> \^\^ | \|\| | && | [!<>]= | [{{}}()\[\].,;*/|^?!=<>+-] )
        | (?P<end> \Z )
        | (?P<stray> . )
    )
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE_OUTSIDE_TERMS = re.compile(
    rf"{_STRING} | {_IRI} | \#[^\r\n]*+ | ({_CODE_POINT}) | \\.", re.VERBOSE | re.DOTALL
)
_LINE_END = re.compile(r"\r\n|\r|\n")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:")
_NUMBERS = ("integer", "decimal", "double")
_LONGEST_QUOTATION = 120


class QuerySyntaxError(UsageError):
    """A query or an update is not SPARQL."""


class TooDeepError(QuerySyntaxError):
    """It is nested past the limit."""


class Token(NamedTuple):
    kind: str
    text: str
    #: What the grammar knows it by: a keyword in capitals, a mark, or else its kind.
    symbol: str
    position: int


def resolved(iri: str, base: str) -> str:
    """An IRI against a base. Without a base, a relative one stays as it is."""
    if not base or _SCHEME.match(iri):
        return iri
    scheme = _SCHEME.match(base)
    if scheme is None:
        return urljoin(base, iri)
    # urljoin resolves only for schemes that it knows, and it drops an empty fragment.
    joined = scheme[0] + urljoin("http:" + base[scheme.end() :], iri).removeprefix("http:")
    return joined + "#" if iri.endswith("#") and not joined.endswith("#") else joined


class Tokens:
    """A cursor over the tokens of one text, which reads terms by the prologue as it stands.

    Args:
        text: The query or update.
        kind: "query" or "update", for messages.
        namespace_of: Gives the namespace of a prefix that the text does not declare, or None.
        base: The base IRI, until the text declares one.
    """

    def __init__(self, text: str, kind: str, namespace_of: Callable[[str], str | None], base: str) -> None:
        self._text = text
        self._kind = kind
        self._namespace_of = namespace_of
        self.base = base
        self.declared: dict[str, str] = {}
        self.borrowed: dict[str, str] = {}
        #: The variables, in the order in which the text first names them.
        self.variables: dict[Var, int] = {}
        if "\\u" in text or "\\U" in text:
            self._text = _ESCAPE_OUTSIDE_TERMS.sub(self._expanded, text)
        self._tokens = self._split()
        self._next = 0
        self.current = self._tokens[0]

    def _expanded(self, found: re.Match[str]) -> str:
        code = int(found[1][2:], 16) if found[1] else None
        return found[0] if code is None or code > 0x10FFFF else chr(code)

    def _split(self) -> list[Token]:
        tokens = []
        depth = 0
        for found in _TOKEN.finditer(self._text):
            kind = str(found.lastgroup)
            text = found[kind]
            symbol = kind
            if kind == "mark" or text == "a":
                symbol = text
            elif kind == "word":
                symbol = text.upper()
            token = Token(kind, text, symbol, found.start(kind))
            tokens.append(token)
            if kind in ("variable", "name", "blank") and not text.isascii():
                self._check_name(token)
            elif symbol in ("{", "(", "["):
                depth += 1
                if depth > DEEPEST_NESTING:
                    cause = f"it is nested more than {DEEPEST_NESTING} levels deep"
                    raise TooDeepError(self._message(cause, token.position))
            elif symbol in ("}", ")", "]"):
                depth -= 1
        return tokens

    def _check_name(self, token: Token) -> None:
        if stray := re.search(f"[^\x00-\x7f{_IN_VARIABLE}]", token.text):
            cause = f"the character U+{ord(stray[0]):04X} cannot stand here"
            raise QuerySyntaxError(self._message(cause, token.position + stray.start()))

    # Moving on.

    def take(self) -> Token:
        token = self.current
        if token.kind != "end":
            self._next += 1
            self.current = self._tokens[self._next]
        return token

    def sees(self, *symbols: str) -> bool:
        return self.current.symbol in symbols

    def sees_after(self, symbol: str) -> bool:
        """Whether the token after the current one is this."""
        return self.current.kind != "end" and self._tokens[self._next + 1].symbol == symbol

    def accept(self, symbol: str) -> bool:
        """Take the current token if it is this."""
        if self.current.symbol != symbol:
            return False
        self.take()
        return True

    def expect(self, symbol: str, description: str = "") -> Token:
        if self.current.symbol != symbol:
            self.expected(description or (symbol if symbol.isalpha() else f"'{symbol}'"))
        return self.take()

    # Errors.

    def expected(self, description: str) -> NoReturn:
        token = self.current
        if token.kind == "stray" and token.text in "\"'":
            self.fail("this string is never closed")
        found = f"the end of the {self._kind}" if token.kind == "end" else f"'{_shortened(token.text, 0)[0]}'"
        self.fail(f"expected {description}, but found {found}")

    def fail(self, cause: str, token: Token | None = None) -> NoReturn:
        raise QuerySyntaxError(self._message(cause, (token or self.current).position))

    def _message(self, cause: str, position: int) -> str:
        # The end of the text is shown just after its last token, and not on an empty line.
        position = min(position, len(self._text.rstrip()))
        earlier = _LINE_END.split(self._text[:position])
        line = earlier[-1] + _LINE_END.split(self._text[position:], maxsplit=1)[0]
        column = len(earlier[-1])
        quoted, place = _shortened(line, column)
        return (
            f"cannot parse the {self._kind}: {cause} (line {len(earlier)}, column {column + 1})\n"
            f"    {quoted}\n    {' ' * place}^"
        )

    # The prologue and terms.

    def prologue(self) -> None:
        while self.sees("BASE", "PREFIX"):
            if self.take().symbol == "BASE":
                self.base = self._reference()
                continue
            prefix, _, local = self.current.text.partition(":")
            if self.current.kind != "name" or local:
                self.expected("a prefix that ends in a colon")
            self.take()
            self.declared[prefix] = self._reference()

    def _reference(self) -> str:
        token = self.expect("iri", "an IRI in angle brackets")
        return resolved(self._unescaped(token.text[1:-1], token), self.base)

    def _unescaped(self, text: str, token: Token) -> str:
        try:
            return unescape(text)
        except (ValueError, OverflowError) as error:
            self.fail(f"it has a bad escape: {error}", token)

    def sees_iri(self) -> bool:
        return self.current.kind in ("iri", "name")

    def iri(self) -> Term:
        if not self.sees_iri():
            self.expected("an IRI")
        iri = self._reference() if self.current.kind == "iri" else self._prefixed(self.take())
        # As in `from_node`, an IRI that begins like another kind of term must not be taken for one.
        return iri if iri and is_iri(iri) else f"<{iri}>"

    def _prefixed(self, token: Token) -> str:
        prefix, _, local = token.text.partition(":")
        namespace = self.declared.get(prefix, self.borrowed.get(prefix))
        if namespace is None:
            namespace = self._namespace_of(prefix)
            if namespace is None:
                self.fail(f"the prefix '{prefix}:' is not declared", token)
            self.borrowed[prefix] = namespace
        return namespace + local.replace("\\", "")

    def variable(self) -> Var:
        variable = Var("?" + self.expect("variable", "a variable").text[1:])
        self.variables.setdefault(variable, len(self.variables))
        return variable

    def sees_literal(self) -> bool:
        return self.current.symbol in ("string", "TRUE", "FALSE", *_NUMBERS)

    def sees_signed_number(self) -> bool:
        return self.current.kind in _NUMBERS and self.current.text[0] in "+-"

    def string(self) -> str:
        token = self.expect("string", "a string")
        quotes = 3 if token.text[:3] in ('"""', "'''") else 1
        return self._unescaped(token.text[quotes:-quotes], token)

    def literal(self) -> Term:
        """A literal, spelt as it was written."""
        if self.current.kind in _NUMBERS:
            token = self.take()
            return literal(token.text, XSD + token.kind)
        if self.sees("TRUE", "FALSE"):
            return TRUE if self.take().symbol == "TRUE" else FALSE
        lexical = self.string()
        if self.sees("language"):
            return literal(lexical, language=self.take().text[1:])
        if self.accept("^^"):
            return literal(lexical, self.iri().replace('"', "%22"))
        return literal(lexical)


def namespaces_from(given: Mapping[str, object] | None) -> Callable[[str], str | None]:
    """Looks up a prefix among those that a caller gave."""

    def namespace_of(prefix: str) -> str | None:
        namespace = (given or {}).get(prefix)
        return None if namespace is None else str(namespace)

    return namespace_of


def _shortened(line: str, column: int) -> tuple[str, int]:
    """The part of a long line that is around a column, fit to print, and the column's place in it."""
    first = max(0, min(column - _LONGEST_QUOTATION // 2, len(line) - _LONGEST_QUOTATION))
    part = line[first : first + _LONGEST_QUOTATION]
    return "".join(each if each.isprintable() else " " for each in part), column - first
