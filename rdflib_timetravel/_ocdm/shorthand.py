"""Updates in any legal spelling: the operations are found here, and pyoxigraph reads them as TriG."""

import re
from collections.abc import Iterator

from pyoxigraph import RdfFormat

from rdflib_timetravel._ocdm.nquads import cause_of, lines_of, read_line
from rdflib_timetravel._ocdm.terms import Quad

MAX_NESTING = 100

_NAME_PART = r"(?:[\w\-:%\u00b7-\U000effff]|\\[^uU])"
_TOKEN = re.compile(
    "|".join(
        [
            r"[ \t\r\n]++|#[^\r\n]*+",
            r'<(?:[^\x00-\x20<>"{}|^`\\]++|\\[uU])*+>',
            r'"""(?:[^"\\]++|\\.|"(?!""))*+"""',
            r"'''(?:[^'\\]++|\\.|'(?!''))*+'''",
            r'(?!""")"(?:[^"\\\r\n]++|\\.)*+"',
            r"(?!''')'(?:[^'\\\r\n]++|\\.)*+'",
            r"@[A-Za-z0-9\-]++|\^\^",
            r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)[eE][+-]?[0-9]++|[0-9]*+\.[0-9]++|[0-9]++)",
            r"(?i:true|false)(?=\.(?i:graph)\b)",
            r"a(?=[0-9-][0-9.eE+-]*+(?![\w:]))",
            rf"{_NAME_PART}++(?:\.++{_NAME_PART}++)*+",
            r"[{}\[\]().;,]",
        ]
    ),
    re.DOTALL,
)
_CODE_POINT = re.compile(r"\\u([0-9A-Fa-f]{4})|\\U([0-9A-Fa-f]{8})")
_OTHER_OPERATIONS = {"LOAD", "CLEAR", "DROP", "CREATE", "ADD", "MOVE", "COPY", "WITH"}
# Opens each operation in the TriG. No update can hold it, since it is not absolute.
_MARK = "<:> <:> <:> ."


def read_any_spelling(text: str) -> list[tuple[bool, list[Quad]]]:
    """Each operation as (whether it inserts, its quads). Raises ValueError with the cause."""
    try:
        return _read(text)
    except ValueError:
        # SPARQL allows a code point escape anywhere, even within a keyword.
        expanded = _CODE_POINT.sub(lambda code: chr(int(code[1] or code[2], 16)), text)
        if expanded == text:
            raise
        return _read(expanded)


def _read(text: str) -> list[tuple[bool, list[Quad]]]:
    tokens = _tokens(text)
    trig: list[str] = []
    inserts: list[bool] = []
    for token in tokens:
        keyword = token.upper()
        if keyword == "PREFIX":
            trig += [keyword, _next(tokens), _next(tokens)]
        elif keyword == "BASE":
            trig += [keyword, _next(tokens)]
        elif keyword in {"INSERT", "DELETE"}:
            form = _next(tokens).upper()
            if form != "DATA":
                raise _refusal(f"{keyword} WHERE" if form == "WHERE" else f"{keyword} ... WHERE")
            inserts.append(keyword == "INSERT")
            trig += [_MARK, *_block(tokens)]
        elif keyword in _OTHER_OPERATIONS:
            raise _refusal(keyword)
        elif token != ";":
            raise ValueError(f"expected INSERT DATA or DELETE DATA, found {token[:40]!r}")
    try:
        lines = lines_of(" ".join(trig), RdfFormat.TRIG)
    except SyntaxError as error:
        raise ValueError(cause_of(error)) from None
    groups: list[list[Quad]] = []
    for line in lines:
        if line == _MARK:
            groups.append([])
        else:
            groups[-1].append(read_line(line))
    return list(zip(inserts, groups, strict=True))


def _refusal(operation: str) -> ValueError:
    return ValueError(f"{operation} cannot be undone; only INSERT DATA and DELETE DATA can")


def _tokens(text: str) -> Iterator[str]:
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token:
            raise ValueError(f"unexpected or unfinished {text[position : position + 40]!r}")
        position = token.end()
        if token[0][0] not in " \t\r\n#":
            yield token[0]


def _next(tokens: Iterator[str]) -> str:
    token = next(tokens, None)
    if token is None:
        raise ValueError("it is cut off")
    return token


def _open(tokens: Iterator[str]) -> None:
    if (token := _next(tokens)) != "{":
        raise ValueError(f"expected '{{', found {token[:40]!r}")


def _block(tokens: Iterator[str]) -> Iterator[str]:
    """One operation's braces, as TriG graphs."""
    _open(tokens)
    yield "{"
    in_graph = after_graph = False
    nesting = 0
    while (token := _next(tokens)) != "}" or in_graph:
        follows_graph, after_graph = after_graph, token == "}"
        word = token.lower() if len(token) <= len("false") else token
        nesting += (token in {"[", "("}) - (token in {"]", ")"})
        if nesting > MAX_NESTING:
            raise ValueError(f"it nests deeper than the limit of {MAX_NESTING}")
        if token == "}":
            in_graph = False
            yield "} {"
        elif word == "graph" and not in_graph:
            in_graph = True
            yield f"}} GRAPH {_next(tokens)} {{"
            _open(tokens)
        elif token == "{":
            raise ValueError("unexpected '{'")
        elif not (token == "." and follows_graph):
            yield word if word in {"true", "false"} else token
    yield "}"
