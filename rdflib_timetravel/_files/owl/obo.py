"""OBO's clauses as py-horned-owl's axioms, by the OBO 1.4 specification as the OWL API follows it.

py-horned-owl's own reader of OBO is not used. It passes over many kinds of clause without a word, among them
subset definitions, property chains and the axioms in the header, and reads a cardinality as "some". An edit to
any of those would look like no change.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any
from urllib.parse import quote, quote_plus, urljoin

import pyhornedowl.model as model

from rdflib_timetravel._files.owl import functional, sections
from rdflib_timetravel._files.owl.mapping import OWL, RDFS, STANDARD_PREFIXES
from rdflib_timetravel._files.owl.obo_clauses import BOOLEAN_TAGS, Clause, Qualifier, Stanza, read_stanzas
from rdflib_timetravel._files.owl.sections import Axioms, Outline, Section
from rdflib_timetravel._ocdm.terms import XSD, is_writable

OBO = "http://purl.obolibrary.org/obo/"
OBO_IN_OWL = "http://www.geneontology.org/formats/oboInOwl#"

# The annotation property of a tag, and the label that it is given. Any other tag is a name in oboInOwl.
_PROPERTIES: dict[str, tuple[str, str | None]] = {
    "name": (RDFS + "label", None),
    "comment": (RDFS + "comment", None),
    "remark": (RDFS + "comment", None),
    "is_obsolete": (OWL + "deprecated", None),
    "def": (OBO + "IAO_0000115", "definition"),
    "expand_expression_to": (OBO + "IAO_0000424", "expand expression to"),
    "expand_assertion_to": (OBO + "IAO_0000425", "expand assertion to"),
    "is_anti_symmetric": (OBO + "IAO_0000427", "antisymmetric property"),
    "replaced_by": (OBO + "IAO_0100001", "term replaced by"),
    "created_by": (OBO_IN_OWL + "created_by", "created by"),
    "creation_date": (OBO_IN_OWL + "creation_date", "creation date"),
    "format-version": (OBO_IN_OWL + "hasOBOFormatVersion", "has_obo_format_version"),
    "namespace": (OBO_IN_OWL + "hasOBONamespace", "has_obo_namespace"),
    "xref": (OBO_IN_OWL + "hasDbXref", "database_cross_reference"),
    "alt_id": (OBO_IN_OWL + "hasAlternativeId", "has_alternative_id"),
    "subset": (OBO_IN_OWL + "inSubset", "in_subset"),
    "scope": (OBO_IN_OWL + "hasScope", "has_scope"),
    "BROAD": (OBO_IN_OWL + "hasBroadSynonym", "has_broad_synonym"),
    "NARROW": (OBO_IN_OWL + "hasNarrowSynonym", "has_narrow_synonym"),
    "EXACT": (OBO_IN_OWL + "hasExactSynonym", "has_exact_synonym"),
    "RELATED": (OBO_IN_OWL + "hasRelatedSynonym", "has_related_synonym"),
    "has_synonym_type": (OBO_IN_OWL + "hasSynonymType", "has_synonym_type"),
    "subsetdef": (OBO_IN_OWL + "SubsetProperty", "subset_property"),
    "synonymtypedef": (OBO_IN_OWL + "SynonymTypeProperty", "synonym_type_property"),
    "namespace-id-rule": (OBO_IN_OWL + "NamespaceIdRule", "namespace-id-rule"),
}
_LABELLED_BY_TAG = re.compile(r"id|shorthand|consider|logical-definition-view-relation|treat-xrefs-as-.*")
_SCOPES = {"BROAD", "NARROW", "EXACT", "RELATED"}
_TAGS_OF_IDENTIFIERS = {"subset", "replaced_by", "consider"}
# These qualifiers shape an axiom. Any other annotates it.
_LOGICAL_QUALIFIERS = {
    "cardinality",
    "minCardinality",
    "maxCardinality",
    "all_some",
    "all_only",
    "gci_relation",
    "gci_filler",
}
_CHARACTERISTICS: dict[str, Callable[[model.ObjectProperty], Any]] = {
    "is_transitive": model.TransitiveObjectProperty,
    "is_reflexive": model.ReflexiveObjectProperty,
    "is_symmetric": model.SymmetricObjectProperty,
    "is_asymmetric": model.AsymmetricObjectProperty,
    "is_functional": model.FunctionalObjectProperty,
    "is_inverse_functional": model.InverseFunctionalObjectProperty,
}
_STANZA_START = re.compile(r"(?<=\n)(?=[ \t]*\[)")
_ABSOLUTE = ("http:", "https:", "ftp:", "urn:")
_UNFIT_FOR_AN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')


def outline(text: str, base: str | None) -> Outline:
    if not text.endswith("\n") and text.rpartition("\n")[2].strip():
        # OBO requires the line break, and nothing else would show that the last value is cut short.
        cause = "the last line has no line break, so the file may be cut off; if it is whole, add one"
        raise sections.error_at(text.count("\n") + 1, cause)
    # The line break in front makes sure that the first piece is the header, even if the file has none.
    header, *stanzas = _STANZA_START.split("\n" + text)
    header = header.removeprefix("\n")
    identifiers = _Identifiers(read_stanzas(header)[0], _typedefs(stanzas))
    context = repr(vars(identifiers))
    found = [Section(header, f"{base} {context}", partial(_read_header, identifiers, base))]
    found += [
        Section(group, context, partial(_read_stanzas, identifiers)) for group in sections.grouped(stanzas)
    ]
    return Outline(found, {"obo": OBO, "oboInOwl": OBO_IN_OWL, **identifiers.spaces})


def _typedefs(stanzas: Iterable[str]) -> Iterator[Stanza]:
    for text in stanzas:
        if text.lstrip().startswith("[Typedef]"):
            try:
                yield read_stanzas(text)[1]
            except SyntaxError:
                continue  # It is reported with the right line when its section is read.


def _read_header(identifiers: "_Identifiers", base: str | None, text: str) -> Axioms:
    translator = _OboTranslator(identifiers)
    translator.header(read_stanzas(text)[0], base)
    return Axioms(translator.components, translator.omissions)


def _read_stanzas(identifiers: "_Identifiers", text: str) -> Axioms:
    translator = _OboTranslator(identifiers)
    for stanza in read_stanzas(text)[1:]:
        translator.stanza(stanza)
    return Axioms(translator.components, translator.omissions)


class _Identifiers:
    """What the header and the relations of a file say about the identifiers in it."""

    def __init__(self, header: Stanza, typedefs: Iterable[Stanza]) -> None:
        self.ontology = next(iter(header.values("ontology")), None)
        self.default_namespace = next(iter(header.values("default-namespace")), None)
        self.spaces = {each.values[0]: each.values[1] for each in header.clauses if each.tag == "idspace"}
        #: For a relation with a bare name, such as part_of, the identifier that its xref gives it.
        self.shorthands: dict[str, str] = {}
        relations = list(typedefs)
        for relation in relations:
            (name,) = relation.values("id")
            xrefs = sorted(xref for xref in relation.values("xref") if ":" in xref)
            if xrefs and ":" not in name:
                preferred = [xref for xref in xrefs if xref.startswith(("RO", "BFO"))]
                self.shorthands[name] = preferred[-1] if preferred else xrefs[0]
        self.metadata_tags = self._marked(relations, "is_metadata_tag")
        self.class_level = self._marked(relations, "is_class_level")

    def _marked(self, relations: list[Stanza], tag: str) -> dict[str, None]:
        """The IRIs of the relations for which a tag is true, in the file's order."""
        return dict.fromkeys(
            self.iri(each.values("id")[0]) for each in relations if "true" in each.values(tag)
        )

    def iri(self, identifier: str) -> str:
        identifier = self.shorthands.get(identifier, identifier)
        prefix, colon, local = identifier.partition(":")
        if identifier.startswith(_ABSOLUTE):
            iri = identifier
        elif not colon:
            iri = f"{OBO}{self.ontology or 'TEMP'}#{_encoded(identifier)}"
        elif namespace := self.spaces.get(prefix) or STANDARD_PREFIXES.get(prefix):
            iri = namespace + local
        elif "_" in local:
            iri = f"{OBO}{prefix}_#{_encoded(local)}"
        else:
            iri = f"{OBO}{prefix}_{_encoded(local)}"
        return _escaped(iri)


def _encoded(local: str) -> str:
    return local if local.isascii() and local.isalnum() else quote_plus(local, safe="*")


def _escaped(iri: str) -> str:
    return _UNFIT_FOR_AN_IRI.sub(lambda found: quote(found[0]), iri)


class _OboTranslator:
    def __init__(self, identifiers: _Identifiers) -> None:
        self.components: list[model.AnnotatedComponent] = []
        self.omissions: list[str] = []
        self._identifiers = identifiers
        self._properties: dict[str, model.AnnotationProperty] = {}

    def header(self, header: Stanza, base: str | None) -> None:
        self._name_ontology(header)
        for clause in header.clauses:
            if clause.tag == "import":
                self._import(clause, base)
            elif clause.tag in {"subsetdef", "synonymtypedef"}:
                self._definition(clause)
            elif clause.tag == "owl-axioms":
                self._embedded_axioms(clause.values[0])
            elif clause.tag not in {"ontology", "data-version", "idspace"}:
                said, annotations = self._annotation(clause)
                self._add(model.OntologyAnnotation(model.Annotation(said.ap, said.av, annotations)))

    def _name_ontology(self, header: Stanza) -> None:
        name = self._identifiers.ontology
        iri = OBO + "TEMP"
        if name:
            iri = name if is_writable(name) else f"{OBO}{name}.owl"
        version = None
        if versions := header.values("data-version"):
            name = name or "TEMP"
            version = model.IRI.parse(_escaped(f"{OBO}{name}/{versions[0]}/{name}.owl"))
        self._add(model.OntologyID(model.IRI.parse(_escaped(iri)), version))

    def _import(self, clause: Clause, base: str | None) -> None:
        iri = _escaped(clause.values[0])
        if base and not is_writable(iri):
            iri = urljoin(base, iri)
        if is_writable(iri):
            self._add(model.Import(model.IRI.parse(iri)))
        else:
            self.omissions.append(f"this import is relative and there is no base, so it is left out: {iri}")

    def _definition(self, clause: Clause) -> None:
        """A subset or a type of synonym, each of which is an annotation property."""
        name, description, *scopes = clause.values
        iri = self._iri(name)
        parent = self._property(clause.tag)
        self._add(model.SubAnnotationPropertyOf(model.AnnotationProperty(iri), parent), self._about(clause))
        self._state(iri, self._text("comment" if clause.tag == "subsetdef" else "name", description))
        for scope in scopes:
            self._state(iri, model.Annotation(self._property("scope"), self._property(scope).first))

    def _embedded_axioms(self, text: str) -> None:
        try:
            components, omissions = functional.read_document(text)
        except SyntaxError as error:
            raise SyntaxError(f"in owl-axioms: {error.msg}") from None
        self.components += [each for each in components if not isinstance(each.component, model.OntologyID)]
        self.omissions += omissions

    def stanza(self, stanza: Stanza) -> None:
        (name,) = stanza.values("id")
        iri = self._iri(name)
        clauses = stanza.clauses
        if stanza.kind == "Term":
            self._add(model.DeclareClass(model.Class(iri)))
            clauses = self._class_definitions(iri, clauses)
            axiom_of = self._class_axiom
        elif stanza.kind == "Instance":
            self._add(model.DeclareNamedIndividual(model.NamedIndividual(iri)))
            axiom_of = self._individual_axiom
        elif str(iri) in self._identifiers.metadata_tags:
            self._add(model.DeclareAnnotationProperty(model.AnnotationProperty(iri)))
            axiom_of = self._metadata_axiom
        else:
            self._add(model.DeclareObjectProperty(model.ObjectProperty(iri)))
            axiom_of = self._relation_axiom
        if stanza.kind == "Typedef" and name in self._identifiers.shorthands:
            self._state(iri, self._text("shorthand", name))
        if self._identifiers.default_namespace and not stanza.values("namespace"):
            self._state(iri, self._text("namespace", self._identifiers.default_namespace))
        for clause in clauses:
            try:
                self._clause(iri, clause, axiom_of)
            except _UnmappedError as error:
                self.omissions.append(f"{error}, so it is left out of {name}: {sections.shown(clause.text)}")

    def _clause(self, iri: model.IRI, clause: Clause, axiom_of: Callable[[model.IRI, Clause], Any]) -> None:
        axiom = None if self._is_metadata(clause) else axiom_of(iri, clause)
        if axiom is None:
            self._state(iri, *self._annotation(clause))
            return
        annotations = self._about(clause)
        if clause.tag == "equivalent_to_chain":
            reversible = model.AnnotationProperty(model.IRI.parse(OBO + "IAO_isReversiblePropertyChain"))
            annotations.add(model.Annotation(reversible, model.SimpleLiteral("true")))
        self._add(axiom, annotations)

    def _is_metadata(self, clause: Clause) -> bool:
        if clause.tag != "relationship":
            return False
        return self._identifiers.iri(clause.values[0]) in self._identifiers.metadata_tags

    def _class_definitions(self, iri: model.IRI, clauses: list[Clause]) -> list[Clause]:
        """Add the intersection and the union, each of which takes several clauses. Returns the others."""
        for tag, combine in (
            ("intersection_of", model.ObjectIntersectionOf),
            ("union_of", model.ObjectUnionOf),
        ):
            members: list[Any] = []
            annotations = set()
            for clause in clauses:
                if clause.tag == tag:
                    members.append(self._class_expression(clause.values, clause.qualifiers))
                    annotations |= self._about(clause)
            if members:
                self._add(model.EquivalentClasses([model.Class(iri), combine(members)]), annotations)
        return [clause for clause in clauses if clause.tag not in {"intersection_of", "union_of"}]

    def _class_axiom(self, iri: model.IRI, clause: Clause) -> Any:
        """The logical axiom of a clause in a [Term], or None if it is an annotation."""
        if clause.tag == "alt_id":
            merged = self._iri(clause.values[0])
            self._add(model.DeclareClass(model.Class(merged)))
            self._merge(merged, iri)
        if clause.tag not in {"is_a", "relationship", "equivalent_to", "disjoint_from"}:
            return None
        subject: Any = model.Class(iri)
        qualifiers = dict(clause.qualifiers)
        if "gci_relation" in qualifiers or "gci_filler" in qualifiers:
            if not (qualifiers.get("gci_relation") and qualifiers.get("gci_filler")):
                raise _UnmappedError("this clause has only one of gci_relation and gci_filler")
            condition = self._class_expression([qualifiers["gci_relation"], qualifiers["gci_filler"]], ())
            subject = model.ObjectIntersectionOf([subject, condition])
        other = self._class_expression(clause.values, clause.qualifiers)
        if clause.tag == "equivalent_to":
            return model.EquivalentClasses([subject, other])
        if clause.tag == "disjoint_from":
            return model.DisjointClasses([subject, other])
        return model.SubClassOf(subject, other)

    def _class_expression(self, names: list[str], qualifiers: Iterable[Qualifier]) -> Any:
        """A class, or a relation to a class with the quantity that its qualifiers give."""
        filler = model.Class(self._iri(names[-1]))
        if len(names) == 1:
            return filler
        relation = model.ObjectProperty(self._iri(names[0]))
        given = dict(qualifiers)
        exactly, least, most = (
            _number(given, key) for key in ("cardinality", "minCardinality", "maxCardinality")
        )
        if exactly:
            return model.ObjectExactCardinality(exactly, relation, filler)
        if exactly == 0 or most == 0:
            return model.ObjectAllValuesFrom(relation, model.ObjectComplementOf(filler))
        bounds: list[Any] = []
        if least is not None:
            bounds.append(model.ObjectMinCardinality(least, relation, filler))
        if most is not None:
            bounds.append(model.ObjectMaxCardinality(most, relation, filler))
        if not bounds and given.get("all_only") == "true":
            bounds.append(model.ObjectAllValuesFrom(relation, filler))
            if given.get("all_some") == "true":
                bounds.append(model.ObjectSomeValuesFrom(relation, filler))
        if bounds:
            return bounds[0] if len(bounds) == 1 else model.ObjectIntersectionOf(bounds)
        if str(relation.first) in self._identifiers.class_level:
            return model.ObjectHasValue(relation, model.NamedIndividual(filler.first))
        return model.ObjectSomeValuesFrom(relation, filler)

    def _relation_axiom(self, iri: model.IRI, clause: Clause) -> Any:
        """The logical axiom of a clause in a [Typedef], or None if it is an annotation."""
        relation = model.ObjectProperty(iri)
        if clause.tag in _CHARACTERISTICS and clause.values == ["true"]:
            return _CHARACTERISTICS[clause.tag](relation)
        others: list[Any] = [model.ObjectProperty(self._iri(name)) for name in clause.values]
        match clause.tag:
            case "is_a":
                return model.SubObjectPropertyOf(relation, others[0])
            case "inverse_of":
                return model.InverseObjectProperties(relation, others[0])
            case "equivalent_to":
                return model.EquivalentObjectProperties([relation, *others])
            case "disjoint_from":
                return model.DisjointObjectProperties([relation, *others])
            case "transitive_over":
                return model.SubObjectPropertyOf([relation, *others], relation)
            case "holds_over_chain" | "equivalent_to_chain":
                return model.SubObjectPropertyOf(others, relation)
            case "domain":
                return model.ObjectPropertyDomain(relation, model.Class(others[0].first))
            case "range":
                return model.ObjectPropertyRange(relation, model.Class(others[0].first))
            case "alt_id":
                self._add(model.DeclareObjectProperty(others[0]))
                self._merge(others[0].first, iri)
            case "relationship" | "intersection_of" | "union_of":
                raise _UnmappedError("OWL has no axiom for this clause of a relation")
        return None

    def _metadata_axiom(self, iri: model.IRI, clause: Clause) -> Any:
        """The logical axiom of a clause in the [Typedef] of a metadata tag, or None if it is an annotation."""
        if clause.tag != "is_a":
            return None
        parent = model.AnnotationProperty(self._iri(clause.values[0]))
        return model.SubAnnotationPropertyOf(model.AnnotationProperty(iri), parent)

    def _individual_axiom(self, iri: model.IRI, clause: Clause) -> Any:
        """The logical axiom of a clause in an [Instance], or None if it is an annotation."""
        individual = model.NamedIndividual(iri)
        if clause.tag == "instance_of":
            return model.ClassAssertion(model.Class(self._iri(clause.values[0])), individual)
        if clause.tag == "relationship":
            relation, target = map(self._iri, clause.values)
            return model.ObjectPropertyAssertion(
                model.ObjectProperty(relation), individual, model.NamedIndividual(target)
            )
        return None

    def _merge(self, merged: model.IRI, survivor: model.IRI) -> None:
        """Say that an alternative identifier is that of a term which was merged into another."""
        replaced_by = model.AnnotationProperty(self._iri("IAO:0100001"))
        reason = model.AnnotationProperty(self._iri("IAO:0000231"))
        deprecated = model.AnnotationProperty(self._iri("owl:deprecated"))
        self._state(merged, model.Annotation(deprecated, _boolean("true")))
        self._state(merged, model.Annotation(replaced_by, survivor))
        self._state(merged, model.Annotation(reason, self._iri("IAO:0000227")))

    def _annotation(self, clause: Clause) -> tuple[model.Annotation, set[model.Annotation]]:
        """What a clause that is no logical axiom says, and what is said about that."""
        tag = clause.tag
        first, *rest = clause.values
        about = self._about(clause)
        if tag in {"property_value", "relationship"}:
            return model.Annotation(model.AnnotationProperty(self._iri(first)), self._target(clause)), about
        if tag in _TAGS_OF_IDENTIFIERS:
            return model.Annotation(self._property(tag), self._iri(first)), about
        if tag in BOOLEAN_TAGS:
            return model.Annotation(self._property(tag), _boolean(first)), about
        if tag == "synonym":
            tag = rest.pop(0) if rest and rest[0] in _SCOPES else "RELATED"
            about.update(
                model.Annotation(self._property("has_synonym_type"), self._iri(kind)) for kind in rest
            )
        elif tag == "xref":
            about.update(self._text("name", description) for description in rest)
        else:
            first = " ".join(clause.values)
        return self._text(tag, first), about

    def _target(self, clause: Clause) -> Any:
        """The value in a `property_value`: a literal if it is quoted or has a datatype, and else an entity."""
        _, value, *datatypes = clause.values
        if datatypes:
            return model.DatatypeLiteral(value, self._iri(datatypes[0]))
        if clause.is_quoted:
            return model.SimpleLiteral(value)
        return self._iri(value)

    def _about(self, clause: Clause) -> set[model.Annotation]:
        """The annotations on a clause's axiom: its cross-references and its qualifiers."""
        annotations = self._qualifiers(clause.qualifiers)
        for xref in clause.xrefs:
            nested = self._qualifiers(xref.qualifiers)
            if xref.description is not None:
                nested.add(self._text("name", xref.description))
            annotations.add(model.Annotation(self._property("xref"), model.SimpleLiteral(xref.id), nested))
        return annotations

    def _qualifiers(self, qualifiers: Iterable[Qualifier]) -> set[model.Annotation]:
        return {self._text(name, value) for name, value in qualifiers if name not in _LOGICAL_QUALIFIERS}

    def _text(self, tag: str, text: str) -> model.Annotation:
        return model.Annotation(self._property(tag), model.SimpleLiteral(text))

    def _property(self, tag: str) -> model.AnnotationProperty:
        """The annotation property of a tag or a qualifier, which is declared and labelled at its first use."""
        if tag in self._properties:
            return self._properties[tag]
        label = tag if _LABELLED_BY_TAG.fullmatch(tag) else None
        if tag in _PROPERTIES:
            iri, label = _PROPERTIES[tag]
        elif ":" in tag or tag in self._identifiers.shorthands:
            iri = self._identifiers.iri(tag)
        else:
            iri = OBO_IN_OWL + _encoded(tag)
        found = self._properties[tag] = model.AnnotationProperty(model.IRI.parse(iri))
        self._add(model.DeclareAnnotationProperty(found))
        if label:
            rdfs_label = model.AnnotationProperty(self._iri("rdfs:label"))
            self._state(found.first, model.Annotation(rdfs_label, model.SimpleLiteral(label)))
        return found

    def _iri(self, identifier: str) -> model.IRI:
        iri: model.IRI = model.IRI.parse(self._identifiers.iri(identifier))
        return iri

    def _state(
        self, subject: model.IRI, said: model.Annotation, about: set[model.Annotation] | None = None
    ) -> None:
        self._add(model.AnnotationAssertion(subject, said), about)

    def _add(self, component: Any, annotations: set[model.Annotation] | None = None) -> None:
        self.components.append(model.AnnotatedComponent(component, annotations or set()))


class _UnmappedError(Exception):
    """A clause is well formed, but has no meaning in OWL."""


def _boolean(text: str) -> model.DatatypeLiteral:
    return model.DatatypeLiteral(text, model.IRI.parse(XSD + "boolean"))


def _number(qualifiers: dict[str, str], name: str) -> int | None:
    if name not in qualifiers:
        return None
    if not re.fullmatch(r"[0-9]{1,9}", qualifiers[name]):
        raise SyntaxError(f"{name} must be a number, not {qualifiers[name]!r}")
    return int(qualifiers[name])
