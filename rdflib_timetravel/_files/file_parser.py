"""Parsing documents into lines of N-Quads, whatever their names claim."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import pyoxigraph
from pyoxigraph import RdfFormat

from rdflib_timetravel._errors import SourceError, warn
from rdflib_timetravel._files import syntaxes, trig
from rdflib_timetravel._files.decoding import is_empty, to_utf8, utf8_chunks
from rdflib_timetravel._files.document import Document, stream_of
from rdflib_timetravel._files.jsonld import Contexts, LocalContexts, parse_jsonld
from rdflib_timetravel._files.syntaxes import MissingExtraError, NotRdfError, OwlSyntax
from rdflib_timetravel._ocdm.long_terms import LongTerms, is_overflow
from rdflib_timetravel._ocdm.nquads import cause_of, print_lines, read_line
from rdflib_timetravel._ocdm.terms import Quad

if TYPE_CHECKING:
    from rdflib_timetravel._files.owl.ontologies import OntologyReader

#: Takes the text of a warning.
Notify: TypeAlias = Callable[[str], object]

#: How many statements are parsed at a time.
BATCH_SIZE = 5_000


class Batch(NamedTuple):
    """Some of a document's statements, as lines of N-Quads. A line is checked when it is read."""

    document: Document
    syntax: RdfFormat
    base: str | None
    lines: list[str]

    def quads(self, lines: Iterable[str] | None = None) -> list[Quad]:
        """The quads on the batch's lines, or on those of them that are given."""
        try:
            return [read_line(line) for line in (self.lines if lines is None else lines)]
        except ValueError as error:
            if self.syntax in {RdfFormat.N_QUADS, RdfFormat.TRIG}:
                self._parse_strictly()
            raise SourceError(f"{self.document.name}: {error}") from None

    def _parse_strictly(self) -> None:
        """Only the strict parser knows on which line of the document a bad IRI is."""
        try:
            with stream_of(LongTerms(self.syntax).shorten_chunks(self.document.chunks())) as file:
                deque(pyoxigraph.parse(file, self.syntax, base_iri=self.base), 0)
        except SyntaxError as error:
            raise _syntax_error(self.document.name, error) from None


class Parser:
    """Parses the documents of one source."""

    def __init__(self, contexts: LocalContexts = None, notify: Notify = warn) -> None:
        self._contexts = Contexts(contexts)
        self._notify = notify
        #: The prefixes that the documents parsed so far declare. The first declaration of each one counts.
        self.prefixes: dict[str, str] = {}

    def rdf_among(self, name: str, documents: Iterable[Document]) -> Iterator[Document]:
        """The RDF among the documents at one path, of which there must be some."""
        found = False
        complaints = []
        for document in documents:
            if document.named or syntaxes.is_rdf(document):
                found = True
                yield document
            elif complaint := syntaxes.owl_syntax_complaint(document):
                complaints.append(complaint)
        if complaints and not found:
            raise SourceError(complaints[0])
        if not found:
            extensions = ", ".join([*syntaxes.SYNTAXES, *syntaxes.OWL_EXTENSIONS])
            raise SourceError(f"{name}: holds no RDF files ({extensions})")
        for complaint in complaints:
            self._notify(complaint)

    def parse(self, document: Document, base: str | None) -> Iterator[Batch]:
        """A document's statements, in one batch or more. Raises SourceError, perhaps after some batches.

        A document that was found in a folder and holds no RDF gives a warning and no batch.
        """
        try:
            if owl_syntax := syntaxes.owl_syntax_of(document):
                yield self._ontology(document, owl_syntax, base)
            else:
                yield from self._rdf(document, base)
        except NotRdfError as error:
            if document.named:
                raise SourceError(str(error)) from None
            self._notify(f"{error}, so it is passed over")

    def _ontology(self, document: Document, syntax: OwlSyntax, base: str | None) -> Batch:
        if is_empty(document):
            raise NotRdfError(f"{document.name} is empty")
        if not syntaxes.has_owl_extra():
            raise MissingExtraError(syntaxes.missing_extra(document, syntax))
        text = to_utf8(document.name, document.read()).decode()
        try:
            ontology = self._ontologies.read(text, syntax, base)
        except SyntaxError as error:
            raise _syntax_error(document.name, error) from None
        for message in ontology.warnings:
            self._notify(f"{document.name}: {message}")
        self._declare(ontology.prefixes)
        return Batch(document, RdfFormat.N_TRIPLES, base, ontology.lines)

    @cached_property
    def _ontologies(self) -> "OntologyReader":
        from rdflib_timetravel._files.owl.ontologies import OntologyReader  # noqa: PLC0415 - It needs the extra.

        return OntologyReader()

    def _rdf(self, document: Document, base: str | None) -> Iterator[Batch]:
        candidates = syntaxes.candidate_syntaxes(document)
        if is_empty(document):
            can_be_empty = candidates[0] in {RdfFormat.N_QUADS, RdfFormat.TRIG}
            if not document.named or not can_be_empty:
                raise NotRdfError(f"{document.name} is empty")
        errors = []
        given = 0
        for syntax in candidates:
            try:
                # Two syntaxes agree on the statements that both can read, so those are not given twice.
                for batch in self._batches(document, syntax, base, skip=given):
                    given += len(batch.lines)
                    yield batch
            except SyntaxError as error:
                errors.append(error)
            except MemoryError as error:
                if not is_overflow(error):
                    raise
                raise SourceError(
                    f"{document.name}: a string or an IRI is malformed or never closed, "
                    "or a name or a number is longer than the limit of 16 MB"
                ) from None
            else:
                return
        raise _syntax_error(document.name, max(errors, key=lambda error: error.lineno or 0))

    def _batches(self, document: Document, syntax: RdfFormat, base: str | None, skip: int) -> Iterator[Batch]:
        name = document.name
        if syntax == RdfFormat.JSON_LD:
            long_terms = LongTerms(syntax)
            content = self._contexts.inline(name, to_utf8(name, document.read()))
            lines, prefixes = parse_jsonld(name, long_terms.shorten(content), base)
            lines = long_terms.restore(lines)
            self._contexts.check_json_literals(name, lines)
            self._declare(prefixes)
            yield Batch(document, syntax, base, lines)
        elif syntax == RdfFormat.RDF_XML:
            yield from self._rdf_xml_batches(document, base)
        elif syntax == RdfFormat.TRIG and trig.may_be_old_trig(document):
            modern = Document.of(name, trig.modernized(to_utf8(name, document.read())))
            yield from self._streamed_batches(modern, syntax, base, skip)
        else:
            recoded = Document(name, lambda: stream_of(utf8_chunks(document)))
            yield from self._streamed_batches(recoded, syntax, base, skip)

    def _rdf_xml_batches(self, document: Document, base: str | None) -> Iterator[Batch]:
        from rdflib_timetravel._files.rdfxml import RdfXmlParser  # noqa: PLC0415 - few sources need it

        parser = RdfXmlParser(document.name, to_utf8(document.name, document.read()), base)
        for lines in parser.batches(may_be_other_xml=not document.named):
            yield Batch(document, RdfFormat.RDF_XML, base, lines)
        self._declare(parser.prefixes)

    def _streamed_batches(
        self, document: Document, syntax: RdfFormat, base: str | None, skip: int
    ) -> Iterator[Batch]:
        long_terms = LongTerms(syntax)
        with stream_of(long_terms.shorten_chunks(document.chunks())) as file:
            quads = pyoxigraph.parse(file, syntax, base_iri=base, lenient=True)
            deque(islice(quads, skip), 0)
            lines = print_lines(islice(quads, BATCH_SIZE))
            # The parser gives a triple before it has seen what ends it, so a batch waits for the next.
            while following := print_lines(islice(quads, BATCH_SIZE)):
                yield Batch(document, syntax, base, long_terms.restore(lines))
                lines = following
            yield Batch(document, syntax, base, long_terms.restore(lines))
            self._declare(quads.prefixes)

    def _declare(self, prefixes: Mapping[str, str]) -> None:
        for prefix, namespace in prefixes.items():
            self.prefixes.setdefault(prefix, namespace)


def _syntax_error(name: str, error: SyntaxError) -> SourceError:
    cause = cause_of(error)
    if "No scheme found" in cause:
        cause = "an IRI is relative; make it absolute, or give a base"
    if error.lineno:
        return SourceError(f"{name}, line {error.lineno}: {cause}")
    return SourceError(f"{name}: {cause}")
