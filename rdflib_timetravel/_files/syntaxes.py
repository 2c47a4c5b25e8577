"""Telling a document's syntax from its name and its first characters."""

import re
from enum import Enum
from importlib.util import find_spec
from pathlib import Path

from pyoxigraph import RdfFormat

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.decoding import text_start
from rdflib_timetravel._files.document import Document, extension_of


class OwlSyntax(Enum):
    """The syntaxes of ontologies that are not RDF. The extra `owl` reads them."""

    FUNCTIONAL = "OWL functional syntax"
    XML = "OWL/XML"
    MANCHESTER = "OWL Manchester syntax"
    OBO = "the OBO format"


# N-Quads covers N-Triples, and TriG covers Turtle.
SYNTAXES = {
    **dict.fromkeys((".nq", ".nquads", ".nt", ".ntriples"), RdfFormat.N_QUADS),
    **dict.fromkeys((".trig", ".ttl", ".turtle", ".n3"), RdfFormat.TRIG),
    **dict.fromkeys((".json", ".jsonld"), RdfFormat.JSON_LD),
    **dict.fromkeys((".rdf", ".rdfs", ".owl", ".xml"), RdfFormat.RDF_XML),
}
OWL_EXTENSIONS = {
    ".ofn": OwlSyntax.FUNCTIONAL,
    ".owx": OwlSyntax.XML,
    ".omn": OwlSyntax.MANCHESTER,
    ".obo": OwlSyntax.OBO,
}
#: Raise this whenever the same ontology would give other triples, and indexes of it are rebuilt.
_OWL_MAPPING_VERSION = 1
LFS_POINTER = re.compile(r"version https://git-lfs\S+\s+(?:ext-.*\s+)*oid sha256:([0-9a-f]{64})\s")

_JSON_START = re.compile(r'\s*\[\s*\[|\s*(\[\s*)?(\{\s*["}]|\]\s*$)')
_XML_START = re.compile(r"\s*<(\?xml|!|[\w:.-]+\s)")
_STATEMENT_START = re.compile(r"(\s|#.*\n)*+(@prefix\s|PREFIX\s.*<|(<\w+:[^\s>]*>|_:\S+)\s+<\w+:)")
_BASE_START = re.compile(r"(\s|#.*\n)*+(@base|BASE)\s")
_SNAPSHOT_LINE = re.compile(r"^<[^\s>]*/prov/se/\d+> <", re.MULTILINE)

_COMMENTS = r"(?:\s|#.*\n)*+"
_XML_PROLOG = r"(?s:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*)?>)*+"
_OWL_STARTS = {
    # In RDF/XML, an ontology that is the root element has rdf:about.
    OwlSyntax.XML: re.compile(_XML_PROLOG + r"<(\w+:)?Ontology\s(?![^>]*:about\s*=)"),
    OwlSyntax.FUNCTIONAL: re.compile(_COMMENTS + r"(Prefix|Ontology)\s*\("),
    OwlSyntax.MANCHESTER: re.compile(_COMMENTS + r"(Prefix:\s+[\w.-]*:\s*<|Ontology:\s)"),
    OwlSyntax.OBO: re.compile(r"(?:\s|!.*\n|[a-z_-]+: .*\n)*?(format-version:\s|\[(Term|Typedef)\]\s+id:\s)"),
}
_OTHER_CONTENT = {
    "is a web page, not RDF; download the raw file": re.compile(
        _XML_PROLOG + r"<html[\s>]|\s*<!doctype html", re.IGNORECASE
    ),
    "is in TriX, which cannot be read; save it as TriG or N-Quads": re.compile(
        _XML_PROLOG + r"<trix[\s>]", re.IGNORECASE
    ),
    "is a Git LFS pointer, not the file itself; run git lfs pull": LFS_POINTER,
}


class NotRdfError(SourceError):
    """A document is empty, or is JSON or XML of another kind. In a folder, it can be passed over."""


class MissingExtraError(SourceError):
    """A document is an ontology in a syntax that needs the extra `owl`, which is not installed."""


def has_owl_extra() -> bool:
    return find_spec("pyhornedowl") is not None


def readers_version() -> str:
    """Text that changes whenever the same files may be read differently, as when the extra is installed."""
    spec = find_spec("pyhornedowl")
    if spec is None or spec.origin is None:
        return "no owl"
    # The folder of a distribution's metadata has its version in its name, and is far quicker to find than to read.
    distributions = sorted(Path(spec.origin).parents[1].glob("py_horned_owl-*"))
    return " ".join([f"owl {_OWL_MAPPING_VERSION}", *[folder.name for folder in distributions]])


def is_rdf_name(name: str) -> bool:
    """Whether a file is named as RDF, or as an ontology in a syntax that maps to RDF."""
    extension = extension_of(name)
    return extension in SYNTAXES or extension in OWL_EXTENSIONS


def is_rdf(document: Document) -> bool:
    """Whether to read a file found in a folder. RDF under a strange name is neither read nor dropped."""
    if document.extension in OWL_EXTENSIONS:
        return has_owl_extra() or owl_syntax_of(document) is None
    if document.extension in SYNTAXES:
        return True
    if _STATEMENT_START.match(text_start(document)):
        raise SourceError(
            f"{document.name}: looks like RDF but is not named as such; rename it or move it away"
        )
    return False


def is_history(document: Document) -> bool:
    """Whether a document starts with OCDM snapshots, as what `convert` writes does."""
    return _SNAPSHOT_LINE.search(text_start(document)) is not None


def owl_syntax_of(document: Document) -> OwlSyntax | None:
    """A document's syntax, if it is an ontology that is not RDF. The content decides, and only then the name."""
    start = text_start(document).replace("\r", "\n")
    for syntax, pattern in _OWL_STARTS.items():
        if pattern.match(start):
            return syntax
    if document.extension not in OWL_EXTENSIONS:
        return None
    other_starts = [_JSON_START, _XML_START, _STATEMENT_START, _BASE_START, *_OTHER_CONTENT.values()]
    if any(pattern.match(start) for pattern in other_starts):
        return None
    return OWL_EXTENSIONS[document.extension]


def owl_syntax_complaint(document: Document) -> str | None:
    """What to tell the user, if a document is an ontology that is passed over in a folder."""
    syntax = owl_syntax_of(document)
    if syntax is None:
        return None
    if not has_owl_extra():
        return missing_extra(document, syntax)
    if is_rdf_name(document.name):
        return None
    return f"{document.name}: is in {syntax.value} but is not named as such, so it is passed over"


def missing_extra(document: Document, syntax: OwlSyntax) -> str:
    return (
        f"{document.name}: is in {syntax.value}, which is read only with the extra owl: "
        "pip install 'rdflib-timetravel[owl]'"
    )


def candidate_syntaxes(document: Document) -> list[RdfFormat]:
    """The RDF syntaxes to try, in order. Raises SourceError for a document that is known to be in none."""
    start = text_start(document)
    for cause, pattern in _OTHER_CONTENT.items():
        if pattern.match(start):
            raise SourceError(f"{document.name}: {cause}")
    if _JSON_START.match(start):
        return [RdfFormat.JSON_LD]
    if _XML_START.match(start):
        return [RdfFormat.RDF_XML]
    declared = SYNTAXES.get(document.extension, RdfFormat.TRIG)
    if not start.strip():
        return [declared]
    if declared == RdfFormat.N_QUADS:
        return [RdfFormat.N_QUADS, RdfFormat.TRIG]
    if declared == RdfFormat.JSON_LD and start.lstrip().startswith(("//", "/*", "```")):
        raise SourceError(f"{document.name}: not valid JSON: it starts with a comment or a Markdown fence")
    if declared == RdfFormat.JSON_LD and start.lstrip().startswith(("{", "[")):
        return [RdfFormat.JSON_LD, RdfFormat.TRIG]
    return [RdfFormat.TRIG, RdfFormat.N_QUADS]
