"""The lines of an OBO file, taken apart. What they mean is in `obo.py`."""

import re
from typing import NamedTuple

from rdflib_timetravel._files.owl import sections
from rdflib_timetravel._files.owl.sections import STRING

BOOLEAN_TAGS = {
    "builtin",
    "is_anonymous",
    "is_anti_symmetric",
    "is_asymmetric",
    "is_class_level",
    "is_cyclic",
    "is_functional",
    "is_inverse_functional",
    "is_metadata_tag",
    "is_obsolete",
    "is_reflexive",
    "is_symmetric",
    "is_transitive",
}
_ONE_WORD_TAGS = (
    "id alt_id subset is_a equivalent_to disjoint_from replaced_by consider instance_of domain range "
    "inverse_of transitive_over disjoint_over"
)
# The tags whose values are words and quoted strings, with the least and the most that each takes.
_WORD_COUNTS = {
    **dict.fromkeys([*BOOLEAN_TAGS, *_ONE_WORD_TAGS.split()], (1, 1)),
    **dict.fromkeys(["relationship", "holds_over_chain", "equivalent_to_chain", "subsetdef"], (2, 2)),
    **dict.fromkeys(["property_value", "synonymtypedef", "idspace"], (2, 3)),
    **dict.fromkeys(["intersection_of", "union_of"], (1, 2)),
}
# The tags whose values are a quoted string, at most this many words, and a list of cross-references.
_CITING_TAGS = {"def": 0, "synonym": 2, "expand_assertion_to": 0, "expand_expression_to": 0}
_FORMER_TAGS = {
    "xref_analog": "xref",
    "xref_unk": "xref",
    "xref_unknown": "xref",
    "is_metadata": "is_metadata_tag",
    "inverse_of_on_instance_level": "inverse_of",
    "use_term": "consider",
}
_FORMER_SYNONYM_TAGS = {
    f"{scope}_synonym": scope.upper() for scope in ("exact", "narrow", "broad", "related")
}

_QUALIFIER = rf'([^\s=,{{}}"]++)\s*+=\s*+({STRING}|[^\s,{{}}"]++)'
_BLOCK = rf"\{{(?:[\s,]*+{_QUALIFIER})*+[\s,]*+\}}"
_END = rf"\s*+(?P<qualifiers>{_BLOCK})?\s*+(?:!.*)?"
_WORD = r'(?:[^\s\\!{"]++|\\.)++'
_XREF = rf'((?:[^\\,\]"{{]++|\\.)++)({STRING})?\s*+({_BLOCK})?'

_TAG = re.compile(r"\s*+([^\s:!\[]++):\s*+")
_TEXT = re.compile(rf"(?P<value>(?:[^\\!{{]++|\\.?|(?!{_BLOCK}\s*+(?:!|$))\{{)*+){_END}")
_WORDS = re.compile(rf"(?P<value>(?:\s*+(?:{STRING}|{_WORD}))*+){_END}")
_CITING = re.compile(
    rf"(?P<value>{STRING}(?:\s++(?!\[){_WORD})*+)\s*+(?:\[(?P<xrefs>(?:{_XREF}|,|\s)*+)\])?{_END}"
)
_DIRECT_XREF = re.compile(rf'(?P<value>(?:[^\\!{{"]++|\\.)++)(?P<description>{STRING})?{_END}')
_EACH_WORD = re.compile(f"{STRING}|{_WORD}")
_EACH_QUALIFIER = re.compile(_QUALIFIER)
_EACH_XREF = re.compile(_XREF)
_STANZA_START = re.compile(r"\s*+\[(Term|Typedef|Instance)\]\s*+(?:!.*)?")
_ESCAPE = re.compile(r"\\(.)")
_ESCAPED = {"n": "\n", "t": "\t", "W": " "}


class Qualifier(NamedTuple):
    name: str
    value: str


class Xref(NamedTuple):
    id: str
    description: str | None
    qualifiers: tuple[Qualifier, ...]


class Clause(NamedTuple):
    """One line, such as `synonym: "ox" EXACT [ISBN:1] {source="Z:2"} ! a comment`."""

    tag: str
    #: Without their quotes and escapes. An `xref` has its identifier, and then its description if it has one.
    values: list[str]
    xrefs: tuple[Xref, ...]
    qualifiers: tuple[Qualifier, ...]
    text: str

    @property
    def is_quoted(self) -> bool:
        """Whether the second value stands between quotes."""
        _, _, values = self.text.partition(":")
        second: str = _EACH_WORD.findall(values)[1]
        return second.startswith('"')


class Stanza(NamedTuple):
    #: Term, Typedef or Instance; or nothing, for the header.
    kind: str
    clauses: list[Clause]

    def values(self, tag: str) -> list[str]:
        """The first value of each clause with this tag."""
        return [clause.values[0] for clause in self.clauses if clause.tag == tag]


def read_stanzas(text: str) -> list[Stanza]:
    """The header, which may be empty, and then each stanza. Raises SyntaxError."""
    stanzas = [Stanza("", [])]
    first_lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if tagged := _TAG.match(line):
            try:
                stanzas[-1].clauses.append(_clause(tagged[1], line, tagged.end()))
            except ValueError as error:
                raise sections.error_at(number, f"{error}: {sections.shown(line)}") from None
        elif started := _STANZA_START.fullmatch(line):
            stanzas.append(Stanza(started[1], []))
            first_lines.append(number)
        elif line.strip() and not line.lstrip().startswith("!"):
            cause = f"expected 'tag: value', [Term], [Typedef] or [Instance], not {sections.shown(line)!r}"
            raise sections.error_at(number, cause)
    for stanza, number in zip(stanzas[1:], first_lines, strict=True):
        if len(stanza.values("id")) != 1:
            raise sections.error_at(number, f"a [{stanza.kind}] must have one id")
    return stanzas


def _clause(tag: str, line: str, start: int) -> Clause:
    tag = _FORMER_TAGS.get(tag, tag)
    if tag in _FORMER_SYNONYM_TAGS:
        synonym = _clause("synonym", line, start)
        return synonym._replace(values=[synonym.values[0], _FORMER_SYNONYM_TAGS[tag], *synonym.values[1:]])
    xrefs: tuple[Xref, ...] = ()
    if tag in _WORD_COUNTS:
        found = _match(_WORDS, line, start)
        values = _words(found["value"], *_WORD_COUNTS[tag])
        if tag in BOOLEAN_TAGS and values[0] not in {"true", "false"}:
            raise ValueError("expected true or false")
    elif tag in _CITING_TAGS:
        found = _match(_CITING, line, start)
        values = _words(found["value"], 1, 1 + _CITING_TAGS[tag])
        xrefs = _xrefs(found["xrefs"] or "")
    elif tag == "xref":
        found = _match(_DIRECT_XREF, line, start)
        values = [_unescaped(found["value"].strip())]
        if found["description"]:
            values.append(_unquoted(found["description"]))
    else:
        found = _match(_TEXT, line, start)
        values = [_unescaped(found["value"].strip())]
    return Clause(tag, values, xrefs, _qualifiers(found["qualifiers"]), line)


def _match(pattern: re.Pattern[str], line: str, start: int) -> re.Match[str]:
    found = pattern.fullmatch(line, start)
    if not found:
        raise ValueError("a quote, a bracket or a value is missing or out of place")
    return found


def _words(text: str, least: int, most: int) -> list[str]:
    words = _EACH_WORD.findall(text)
    if not least <= len(words) <= most:
        raise ValueError("too few values" if len(words) < least else "too many values")
    return list(map(_unquoted, words))


def _xrefs(text: str) -> tuple[Xref, ...]:
    xrefs = []
    for name, description, block, *_ in _EACH_XREF.findall(text):
        if name.strip():
            described = _unquoted(description) if description else None
            xrefs.append(Xref(_unescaped(name.strip()), described, _qualifiers(block)))
    return tuple(xrefs)


def _qualifiers(block: str | None) -> tuple[Qualifier, ...]:
    if not block:
        return ()
    return tuple(
        Qualifier(_unescaped(name), _unquoted(value)) for name, value in _EACH_QUALIFIER.findall(block)
    )


def _unquoted(word: str) -> str:
    return _unescaped(word[1:-1] if word.startswith('"') else word)


def _unescaped(text: str) -> str:
    if "\\" not in text:
        return text
    return _ESCAPE.sub(lambda escape: _ESCAPED.get(escape[1], escape[1]), text)
