"""OWL's Manchester syntax, which py-horned-owl parses once a few forms are respelt for it."""

import re
from collections.abc import Iterator, Mapping
from functools import partial

from rdflib_timetravel._files.owl import sections
from rdflib_timetravel._files.owl.mapping import OWL, STANDARD_PREFIXES
from rdflib_timetravel._files.owl.sections import COMMENT, FULL_IRI, STRING, Axioms, Outline, Section
from rdflib_timetravel._ocdm.terms import XSD

_FRAME_START = (
    r"(?:Class|ObjectProperty|DataProperty|AnnotationProperty|Individual|Datatype|Rule|EquivalentClasses"
    r"|DisjointClasses|EquivalentProperties|DisjointProperties|SameIndividual|DifferentIndividuals):\s"
)
_WORD = r"""[^\s"<>#,()\[\]{}]++"""
_TOKEN = re.compile(rf"{STRING}|{FULL_IRI}|{COMMENT}|{_WORD}|[,()\[\]{{}}]", re.DOTALL)
_PREFIX_DECLARATIONS = re.compile(rf"(?:\s++|{COMMENT}|Prefix:[^<]*+{FULL_IRI})*+")
_DATA_FRAME = re.compile(rf"\s*+(DataProperty|Datatype):(?:\s++|{COMMENT})++({FULL_IRI}|{_WORD})(?<!:)")
_FLOAT = re.compile(r"[+-]?(\d+(\.\d+)?|\.\d+)([eE][+-]?\d+)?[fF]")
_CHARACTERISTIC = re.compile(r"(Inverse)?Functional|Reflexive|Irreflexive|Symmetric|Asymmetric|Transitive")
# Words that py-horned-owl refuses, or takes for names in the ontology's own namespace.
_RESPELLINGS = {
    "that": "and",
    "Thing": f"<{OWL}Thing>",
    "Nothing": f"<{OWL}Nothing>",
    **{name: f"<{XSD}{name}>" for name in ("integer", "decimal", "float", "string")},
}
_NESTING_WORDS = {"some", "only", "min", "max", "exactly", "Annotations:"}


def outline(text: str) -> Outline:
    header, *frames = sections.split_before(_FRAME_START, text)
    prologue = _PREFIX_DECLARATIONS.match(header)
    declared = sections.parse(_respelled(prologue[0] if prologue else "", frozenset()), "omn")
    prefixes = dict(sorted(declared.prefix_mapping))
    # Only these declarations tell a restriction on data from one on objects, so every section is given them.
    data_frames = {f"{found[1]}: {found[2]} " for found in map(_DATA_FRAME.match, frames) if found}
    own_names = frozenset(word for word in _RESPELLINGS if word in text and _is_declared(word, frames))
    standard = _declarations(STANDARD_PREFIXES)
    opening = standard + _declarations(prefixes) + "".join(sorted(data_frames))
    context = f"{opening}{sorted(own_names)}"
    found = [Section(header, f"header {sorted(own_names)}", partial(_read, standard, own_names))]
    found += [
        Section(group, context, partial(_read, opening, own_names)) for group in sections.grouped(frames)
    ]
    return Outline(found, prefixes, list(_doubts_about_the_end(text)))


def _declarations(prefixes: Mapping[str, str]) -> str:
    """These stand on one line, so that what follows them keeps its line numbers."""
    return "".join(f"Prefix: {prefix}: <{namespace}> " for prefix, namespace in prefixes.items())


def _is_declared(name: str, frames: list[str]) -> bool:
    """Whether the ontology has an entity of its own with this bare name."""
    start = re.compile(rf"\s*+\w++:\s++{name}(?!\S)")
    return any(name in frame and start.match(frame) for frame in frames)


def _read(opening: str, own_names: frozenset[str], text: str) -> Axioms:
    ontology = sections.parse(_respelled(opening + text, own_names), "omn")
    return Axioms(ontology.get_components())


def _respelled(text: str, own_names: frozenset[str]) -> str:
    """The text as py-horned-owl needs it, with each token on its own line. Raises SyntaxError."""
    nesting = _ExpressionDepth()
    clause = previous = ""

    def respell(found: re.Match[str]) -> str:
        nonlocal clause, previous
        token = found[0]
        if token.startswith("#"):
            # py-horned-owl stops reading at a comment that begins "General axioms".
            return ""
        if nesting.after(token) > sections.MAX_NESTING:
            raise sections.too_deep(text, found.start())
        before, previous = previous, token
        if token.endswith(":") and token != "Annotations:":
            clause = token
        if token == "," and clause == "Characteristics:" and _CHARACTERISTIC.fullmatch(before):
            # It takes annotations only on the first characteristic of a list.
            return " Characteristics: "
        if token in _RESPELLINGS and token not in own_names:
            return _RESPELLINGS[token]
        if token[-1] in "fF" and _FLOAT.fullmatch(token):
            # It would keep the letter, which is no part of the number.
            return f'"{token[:-1]}"^^<{XSD}float>'
        return token

    return _TOKEN.sub(respell, text)


class _ExpressionDepth:
    """How deep an expression is, counting brackets and the restrictions that nest without any."""

    def __init__(self) -> None:
        self._depth = 0
        self._outer_depths = [0]

    def after(self, token: str) -> int:
        if token == "(":
            self._depth += 1
            self._outer_depths.append(self._depth)
        elif token == ")" and len(self._outer_depths) > 1:
            self._depth = self._outer_depths.pop() - 1
        elif token in _NESTING_WORDS or token.lower() in _NESTING_WORDS:
            self._depth += 1
        elif token in {",", "and", "or", "that"} or token.endswith(":"):
            self._depth = self._outer_depths[-1]
        return self._depth


def _doubts_about_the_end(text: str) -> Iterator[str]:
    """Nothing marks the end of a file, but a name that is cut short is nearly always a new one."""
    last_line = text.rpartition("\n")[2]
    if not last_line or last_line[-1] in ' \t">)]}' or "#" in _without_strings(last_line):
        return
    word = re.split(r'[\s"(,]', last_line)[-1]
    if not re.search(rf"(?<![\w:]){re.escape(word)}[\s,)]", text):
        yield f"it ends at {word!r} with no line break, so it may be cut off; if it is whole, add a line break"


def _without_strings(line: str) -> str:
    return re.sub(f"{STRING}|{FULL_IRI}", "", line)
