"""Axioms as triples, after "OWL 2 Mapping to RDF Graphs" and, for rules, the SWRL submission.

py-horned-owl has an RDF writer, which is not used. It cuts the list off an annotated property chain, and its
triples depend on the order in which a file gives the members of a set. Here the same axiom always gives the
same lines, down to the labels of its blank nodes.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import pyhornedowl.model as model

from rdflib_timetravel._ocdm.terms import XSD, quote
from rdflib_timetravel._ocdm.vocabulary import RDF

OWL = "http://www.w3.org/2002/07/owl#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
SWRL = "http://www.w3.org/2003/11/swrl#"
STANDARD_PREFIXES = {"owl": OWL, "rdf": RDF, "rdfs": RDFS, "xsd": XSD}

TYPE = f"<{RDF}type>"
CLASS = f"<{OWL}Class>"
DATATYPE = f"<{RDFS}Datatype>"
OBJECT_PROPERTY = f"<{OWL}ObjectProperty>"
DATA_PROPERTY = f"<{OWL}DatatypeProperty>"
ANNOTATION_PROPERTY = f"<{OWL}AnnotationProperty>"
INDIVIDUAL = f"<{OWL}NamedIndividual>"

_ENTITY_TYPES: dict[type, str] = {
    model.Class: CLASS,
    model.Datatype: DATATYPE,
    model.ObjectProperty: OBJECT_PROPERTY,
    model.DataProperty: DATA_PROPERTY,
    model.AnnotationProperty: ANNOTATION_PROPERTY,
    model.NamedIndividual: INDIVIDUAL,
}
_DECLARATIONS = {
    model.DeclareClass,
    model.DeclareDatatype,
    model.DeclareObjectProperty,
    model.DeclareDataProperty,
    model.DeclareAnnotationProperty,
    model.DeclareNamedIndividual,
}
_CHARACTERISTICS: dict[type, str] = {
    model.FunctionalObjectProperty: f"<{OWL}FunctionalProperty>",
    model.FunctionalDataProperty: f"<{OWL}FunctionalProperty>",
    model.InverseFunctionalObjectProperty: f"<{OWL}InverseFunctionalProperty>",
    model.ReflexiveObjectProperty: f"<{OWL}ReflexiveProperty>",
    model.IrreflexiveObjectProperty: f"<{OWL}IrreflexiveProperty>",
    model.SymmetricObjectProperty: f"<{OWL}SymmetricProperty>",
    model.AsymmetricObjectProperty: f"<{OWL}AsymmetricProperty>",
    model.TransitiveObjectProperty: f"<{OWL}TransitiveProperty>",
}
# Axioms that are one triple: the field that is its subject, its predicate, and the field that is its object.
_SINGLE_TRIPLES: dict[type, tuple[str, str, str]] = {
    model.SubClassOf: ("sub", f"<{RDFS}subClassOf>", "sup"),
    model.SubObjectPropertyOf: ("sub", f"<{RDFS}subPropertyOf>", "sup"),
    model.SubDataPropertyOf: ("sub", f"<{RDFS}subPropertyOf>", "sup"),
    model.SubAnnotationPropertyOf: ("sub", f"<{RDFS}subPropertyOf>", "sup"),
    model.ObjectPropertyDomain: ("ope", f"<{RDFS}domain>", "ce"),
    model.ObjectPropertyRange: ("ope", f"<{RDFS}range>", "ce"),
    model.DataPropertyDomain: ("dp", f"<{RDFS}domain>", "ce"),
    model.DataPropertyRange: ("dp", f"<{RDFS}range>", "dr"),
    model.AnnotationPropertyDomain: ("ap", f"<{RDFS}domain>", "iri"),
    model.AnnotationPropertyRange: ("ap", f"<{RDFS}range>", "iri"),
    model.DatatypeDefinition: ("kind", f"<{OWL}equivalentClass>", "range"),
    model.ClassAssertion: ("i", TYPE, "ce"),
}
_EQUIVALENCES: dict[type, str] = {
    model.EquivalentClasses: f"<{OWL}equivalentClass>",
    model.EquivalentObjectProperties: f"<{OWL}equivalentProperty>",
    model.EquivalentDataProperties: f"<{OWL}equivalentProperty>",
    model.SameIndividual: f"<{OWL}sameAs>",
}
# The predicate for two members, and the class of the node that lists more.
_DISTINCTIONS: dict[type, tuple[str, str]] = {
    model.DisjointClasses: (f"<{OWL}disjointWith>", f"<{OWL}AllDisjointClasses>"),
    model.DisjointObjectProperties: (f"<{OWL}propertyDisjointWith>", f"<{OWL}AllDisjointProperties>"),
    model.DisjointDataProperties: (f"<{OWL}propertyDisjointWith>", f"<{OWL}AllDisjointProperties>"),
    model.DifferentIndividuals: (f"<{OWL}differentFrom>", f"<{OWL}AllDifferent>"),
}
_SETS: dict[type, tuple[str, str]] = {
    model.ObjectIntersectionOf: (CLASS, f"<{OWL}intersectionOf>"),
    model.ObjectUnionOf: (CLASS, f"<{OWL}unionOf>"),
    model.ObjectOneOf: (CLASS, f"<{OWL}oneOf>"),
    model.DataIntersectionOf: (DATATYPE, f"<{OWL}intersectionOf>"),
    model.DataUnionOf: (DATATYPE, f"<{OWL}unionOf>"),
    model.DataOneOf: (DATATYPE, f"<{OWL}oneOf>"),
}
# The field that is the property, the predicate of the filler, and the field that is the filler.
_RESTRICTIONS: dict[type, tuple[str, str, str]] = {
    model.ObjectSomeValuesFrom: ("ope", f"<{OWL}someValuesFrom>", "bce"),
    model.ObjectAllValuesFrom: ("ope", f"<{OWL}allValuesFrom>", "bce"),
    model.ObjectHasValue: ("ope", f"<{OWL}hasValue>", "i"),
    model.DataSomeValuesFrom: ("dp", f"<{OWL}someValuesFrom>", "dr"),
    model.DataAllValuesFrom: ("dp", f"<{OWL}allValuesFrom>", "dr"),
    model.DataHasValue: ("dp", f"<{OWL}hasValue>", "l"),
}
# The predicate of the number, without a filler and with one.
_AT_LEAST = (f"<{OWL}minCardinality>", f"<{OWL}minQualifiedCardinality>")
_AT_MOST = (f"<{OWL}maxCardinality>", f"<{OWL}maxQualifiedCardinality>")
_EXACTLY = (f"<{OWL}cardinality>", f"<{OWL}qualifiedCardinality>")
_CARDINALITIES: dict[type, tuple[str, str]] = {
    model.ObjectMinCardinality: _AT_LEAST,
    model.ObjectMaxCardinality: _AT_MOST,
    model.ObjectExactCardinality: _EXACTLY,
    model.DataMinCardinality: _AT_LEAST,
    model.DataMaxCardinality: _AT_MOST,
    model.DataExactCardinality: _EXACTLY,
}
# The members of a set are put in the OWL API's order, so that a file which Protégé saves as RDF has the same lists.
_ORDER: list[type] = [
    model.ObjectIntersectionOf,
    model.ObjectUnionOf,
    model.ObjectComplementOf,
    model.ObjectOneOf,
    model.ObjectSomeValuesFrom,
    model.ObjectAllValuesFrom,
    model.ObjectHasValue,
    model.ObjectMinCardinality,
    model.ObjectExactCardinality,
    model.ObjectMaxCardinality,
    model.ObjectHasSelf,
    model.DataSomeValuesFrom,
    model.DataAllValuesFrom,
    model.DataHasValue,
    model.DataMinCardinality,
    model.DataExactCardinality,
    model.DataMaxCardinality,
    model.DataComplementOf,
    model.DataOneOf,
    model.DataIntersectionOf,
    model.DataUnionOf,
    model.DatatypeRestriction,
]
_RANKS = {kind: rank for rank, kind in enumerate(_ORDER, 1)}

_ANONYMOUS_ONTOLOGY = "_:ontology"
# This stands for an axiom's digest in the labels of its blank nodes, until all its lines are known.
_UNLABELLED = "_:\0"


class _NewNode(NamedTuple):
    """A blank node that has no label yet, with its predicates and their objects."""

    properties: "tuple[tuple[str, Value], ...]"


class _NewList(NamedTuple):
    """An RDF list. `cell_type` is the class of its cells, if they have one."""

    members: "tuple[Value, ...]"
    cell_type: str | None = None


#: What can stand in a triple. A string is a term as N-Triples spells it.
Value: TypeAlias = str | _NewNode | _NewList


class Annotation(NamedTuple):
    predicate: str
    value: str
    annotations: "tuple[Annotation, ...]"


class Entity(NamedTuple):
    term: str
    #: The class that declares it, such as `CLASS`.
    type: str


@dataclass
class Statements:
    """What some axioms say."""

    lines: list[str] = field(default_factory=list)
    used: set[Entity] = field(default_factory=set)
    declared: set[Entity] = field(default_factory=set)


def statements_of(components: Sequence[model.AnnotatedComponent], *, is_header: bool) -> Statements:
    """The triples of some axioms. The header is the part of a file that names and annotates the ontology."""
    mapper = _Mapper()
    if is_header:
        mapper.name_ontology([each.component for each in components])
    for each in components:
        mapper.add(each)
    # py-horned-owl gives its axioms in an order that differs from run to run.
    mapper.statements.lines.sort()
    return mapper.statements


class _Mapper:
    def __init__(self) -> None:
        self.statements = Statements()
        self._ontology = _ANONYMOUS_ONTOLOGY
        # The lines of the axiom in hand, and how many blank nodes they have.
        self._lines: list[str] = []
        self._blank_nodes = 0

    def name_ontology(self, components: Iterable[object]) -> None:
        for name in components:
            if isinstance(name, model.OntologyID) and name.iri:
                self._ontology = f"<{name.iri}>"
                if name.viri:
                    self.statements.lines.append(f"{self._ontology} <{OWL}versionIRI> <{name.viri}> .")
        self.statements.lines.append(f"{self._ontology} {TYPE} <{OWL}Ontology> .")

    def add(self, annotated: model.AnnotatedComponent) -> None:
        self._lines = []
        self._blank_nodes = 0
        self._axiom(annotated.component, self._annotations(annotated.ann))
        if self._blank_nodes:
            text = "\n".join(self._lines)
            digest = hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
            self._lines = text.replace(_UNLABELLED, f"_:a{digest}n").split("\n")
        self.statements.lines += self._lines

    def _axiom(self, axiom: Any, annotations: tuple[Annotation, ...]) -> None:
        kind = type(axiom)
        value = self._value
        if kind is model.AnnotationAssertion:
            said = axiom.ann
            self._assert(value(axiom.subject), self._term(said.ap), value(said.av), annotations)
        elif kind in _DECLARATIONS:
            entity = Entity(self._term(axiom.first), _ENTITY_TYPES[type(axiom.first)])
            self.statements.declared.add(entity)
            self._assert(entity.term, TYPE, entity.type, annotations)
        elif kind is model.SubObjectPropertyOf and isinstance(axiom.sub, list):
            chain = _NewList(tuple(map(value, axiom.sub)))
            self._assert(value(axiom.sup), f"<{OWL}propertyChainAxiom>", chain, annotations)
        elif kind in _SINGLE_TRIPLES:
            subject, predicate, target = _SINGLE_TRIPLES[kind]
            self._assert(
                value(getattr(axiom, subject)), predicate, value(getattr(axiom, target)), annotations
            )
        elif kind in _CHARACTERISTICS:
            self._assert(value(axiom.first), TYPE, _CHARACTERISTICS[kind], annotations)
        elif kind in _EQUIVALENCES:
            self._pairs(_EQUIVALENCES[kind], self._members(axiom.first), annotations)
        elif kind in _DISTINCTIONS:
            self._distinction(kind, self._members(axiom.first), annotations)
        else:
            self._other_axiom(axiom, annotations)

    def _other_axiom(self, axiom: Any, annotations: tuple[Annotation, ...]) -> None:
        value = self._value
        match axiom:
            case model.InverseObjectProperties():
                self._pairs(f"<{OWL}inverseOf>", self._members([axiom.first, axiom.second]), annotations)
            case model.DisjointUnion():
                parts = _NewList(self._members(axiom.second))
                self._assert(value(axiom.first), f"<{OWL}disjointUnionOf>", parts, annotations)
            case model.HasKey():
                keys = _NewList(self._members(axiom.vpe))
                self._assert(value(axiom.ce), f"<{OWL}hasKey>", keys, annotations)
            case model.ObjectPropertyAssertion(ope=model.InverseObjectProperty() as inverse):
                self._assert(value(axiom.target), self._term(inverse.first), value(axiom.source), annotations)
            case model.ObjectPropertyAssertion():
                self._assert(value(axiom.source), self._term(axiom.ope), value(axiom.target), annotations)
            case model.DataPropertyAssertion():
                self._assert(value(axiom.source), self._term(axiom.dp), value(axiom.target), annotations)
            case model.NegativeObjectPropertyAssertion():
                self._denial(axiom, axiom.ope, f"<{OWL}targetIndividual>", annotations)
            case model.NegativeDataPropertyAssertion():
                self._denial(axiom, axiom.dp, f"<{OWL}targetValue>", annotations)
            case model.Rule():
                body = _NewList(tuple(map(self._atom, axiom.body)), f"<{SWRL}AtomList>")
                head = _NewList(tuple(map(self._atom, axiom.head)), f"<{SWRL}AtomList>")
                rule = _blank(f"<{SWRL}Imp>", (f"<{SWRL}body>", body), (f"<{SWRL}head>", head))
                self._annotate(self._write(rule), annotations)
            case model.OntologyAnnotation():
                (said,) = self._annotations([axiom.first])
                self._annotate(self._ontology, [said._replace(annotations=said.annotations + annotations)])
            case model.Import():
                self._assert(self._ontology, f"<{OWL}imports>", value(axiom.first), ())
            case model.OntologyID() | model.DocIRI():
                pass
            case _:
                raise SyntaxError(f"py-horned-owl gave an axiom of an unknown kind: {axiom}")

    def _pairs(self, predicate: str, members: tuple[Value, ...], annotations: tuple[Annotation, ...]) -> None:
        """Relate each member to the next, or the only one to itself."""
        terms = [self._write(member) for member in members]
        if len(terms) == 1:
            terms *= 2
        for first, second in pairwise(terms):
            self._assert(first, predicate, second, annotations)

    def _distinction(
        self, kind: type, members: tuple[Value, ...], annotations: tuple[Annotation, ...]
    ) -> None:
        predicate, group = _DISTINCTIONS[kind]
        if len(members) <= 2:
            self._assert(members[0], predicate, members[-1], annotations)
        else:
            self._annotate(self._write(_blank(group, (f"<{OWL}members>", _NewList(members)))), annotations)

    def _denial(self, axiom: Any, denied: Any, to_target: str, annotations: tuple[Annotation, ...]) -> None:
        node = _blank(
            f"<{OWL}NegativePropertyAssertion>",
            (f"<{OWL}sourceIndividual>", self._value(axiom.source)),
            (f"<{OWL}assertionProperty>", self._value(denied)),
            (to_target, self._value(axiom.target)),
        )
        self._annotate(self._write(node), annotations)

    def _atom(self, atom: Any) -> _NewNode:
        value = self._value
        match atom:
            case model.BuiltInAtom():
                arguments = _NewList(tuple(map(value, atom.args)))
                properties = [(f"<{SWRL}builtin>", value(atom.pred)), (f"<{SWRL}arguments>", arguments)]
                return _blank(f"<{SWRL}BuiltinAtom>", *properties)
            case model.ClassAtom():
                parts: dict[str, Any]
                kind, parts = "ClassAtom", {"classPredicate": atom.pred, "argument1": atom.arg}
            case model.DataRangeAtom():
                kind, parts = "DataRangeAtom", {"dataRange": atom.pred, "argument1": atom.arg}
            case model.ObjectPropertyAtom() | model.DataPropertyAtom():
                is_data = isinstance(atom, model.DataPropertyAtom)
                kind = "DatavaluedPropertyAtom" if is_data else "IndividualPropertyAtom"
                parts = {"propertyPredicate": atom.pred, "argument1": atom.args[0], "argument2": atom.args[1]}
            case _:
                kind, parts = type(atom).__name__, {"argument1": atom.first, "argument2": atom.second}
        return _blank(f"<{SWRL}{kind}>", *[(f"<{SWRL}{name}>", value(part)) for name, part in parts.items()])

    def _annotations(self, annotations: Iterable[model.Annotation]) -> tuple[Annotation, ...]:
        found = set()
        for each in annotations:
            found.add(Annotation(self._term(each.ap), self._term(each.av), self._annotations(each.ann)))
        return tuple(sorted(found))

    def _members(self, members: Iterable[Any]) -> tuple[Value, ...]:
        """The members of a set, each once, in an order that depends on nothing else."""
        ranks = {self._value(member): _RANKS.get(type(member), 0) for member in members}
        return tuple(sorted(ranks, key=lambda member: (ranks[member], _sort_text(member))))

    def _value(self, thing: Any) -> Value:
        """An entity, a literal or an expression."""
        kind = type(thing)
        if kind in _SETS:
            node_type, predicate = _SETS[kind]
            return _blank(node_type, (predicate, _NewList(self._members(thing.first))))
        if kind in _RESTRICTIONS:
            on, predicate, filler = _RESTRICTIONS[kind]
            return self._restriction(getattr(thing, on), (predicate, self._value(getattr(thing, filler))))
        if kind in _CARDINALITIES:
            return self._cardinality(thing)
        if kind is model.ObjectHasSelf:
            return self._restriction(thing.first, (f"<{OWL}hasSelf>", f'"true"^^<{XSD}boolean>'))
        if kind is model.ObjectComplementOf:
            return _blank(CLASS, (f"<{OWL}complementOf>", self._value(thing.first)))
        if kind is model.DataComplementOf:
            return _blank(DATATYPE, (f"<{OWL}datatypeComplementOf>", self._value(thing.first)))
        if kind is model.InverseObjectProperty:
            return _NewNode(((f"<{OWL}inverseOf>", self._term(thing.first)),))
        if kind is model.DatatypeRestriction:
            facets = sorted({(_facet(each), self._term(each.l)) for each in thing.second})
            # The lower bound comes before the upper, as people write them.
            facets.sort(key=lambda facet: "#max" in facet[0])
            limits = _NewList(tuple(_NewNode((facet,)) for facet in facets))
            base = (f"<{OWL}onDatatype>", self._term(thing.first))
            return _blank(DATATYPE, base, (f"<{OWL}withRestrictions>", limits))
        return self._term(thing)

    def _restriction(self, on: Any, *properties: tuple[str, Value]) -> _NewNode:
        return _blank(f"<{OWL}Restriction>", (f"<{OWL}onProperty>", self._value(on)), *properties)

    def _cardinality(self, restriction: Any) -> _NewNode:
        unqualified, qualified = _CARDINALITIES[type(restriction)]
        number = f'"{restriction.n}"^^<{XSD}nonNegativeInteger>'
        if hasattr(restriction, "ope"):
            on, to_filler, filler = restriction.ope, f"<{OWL}onClass>", self._value(restriction.bce)
        else:
            on, to_filler, filler = restriction.dp, f"<{OWL}onDataRange>", self._value(restriction.dr)
        if filler in {f"<{OWL}Thing>", f"<{RDFS}Literal>"}:
            return self._restriction(on, (unqualified, number))
        return self._restriction(on, (qualified, number), (to_filler, filler))

    def _term(self, thing: Any) -> str:
        kind = type(thing)
        if kind is model.IRI:
            return f"<{thing}>"
        if kind in _ENTITY_TYPES:
            term = f"<{thing.first}>"
            self.statements.used.add(Entity(term, _ENTITY_TYPES[kind]))
            return term
        if kind is model.SimpleLiteral:
            return quote(thing.literal)
        if kind is model.LanguageLiteral:
            return f"{quote(thing.literal)}@{thing.lang.lower()}"
        if kind is model.DatatypeLiteral:
            return self._typed_literal(thing.literal, str(thing.datatype_iri))
        if kind is model.AnonymousIndividual:
            return f"_:i{thing.first.encode().hex()}"
        if kind is model.Variable:
            self.statements.lines.append(f"<{thing.first}> {TYPE} <{SWRL}Variable> .")
            return f"<{thing.first}>"
        raise SyntaxError(f"py-horned-owl gave an expression of an unknown kind: {thing}")

    def _typed_literal(self, text: str, datatype: str) -> str:
        if datatype == RDF + "PlainLiteral" and "@" in text:
            # In this datatype the last @ is followed by the language, if there is one.
            text, _, language = text.rpartition("@")
            return f"{quote(text)}@{language.lower()}" if language else quote(text)
        if datatype in {XSD + "string", RDF + "PlainLiteral"}:
            return quote(text)
        self.statements.used.add(Entity(f"<{datatype}>", DATATYPE))
        return f"{quote(text)}^^<{datatype}>"

    def _assert(
        self,
        subject: Value,
        predicate: str,
        value: Value,
        annotations: tuple[Annotation, ...],
        reified_as: str = f"<{OWL}Axiom>",
    ) -> None:
        """Write a triple and, if it has annotations, the node that carries them."""
        source, target = self._write(subject), self._write(value)
        self._lines.append(f"{source} {predicate} {target} .")
        if annotations:
            node = _blank(
                reified_as,
                (f"<{OWL}annotatedSource>", source),
                (f"<{OWL}annotatedProperty>", predicate),
                (f"<{OWL}annotatedTarget>", target),
            )
            self._annotate(self._write(node), annotations)

    def _annotate(self, node: str, annotations: Iterable[Annotation]) -> None:
        for predicate, value, nested in annotations:
            self._assert(node, predicate, value, nested, reified_as=f"<{OWL}Annotation>")

    def _write(self, value: Value) -> str:
        """Write the triples within a value, and give the term that stands for it."""
        if isinstance(value, str):
            return value
        if isinstance(value, _NewList):
            return self._write_collection(value)
        self._blank_nodes += 1
        node = f"{_UNLABELLED}{self._blank_nodes}"
        for predicate, inner in value.properties:
            self._lines.append(f"{node} {predicate} {self._write(inner)} .")
        return node

    def _write_collection(self, collection: _NewList) -> str:
        rest = f"<{RDF}nil>"
        for member in reversed(collection.members):
            properties = ((f"<{RDF}first>", member), (f"<{RDF}rest>", rest))
            cell = _blank(collection.cell_type, *properties) if collection.cell_type else _NewNode(properties)
            rest = self._write(cell)
        return rest


def _blank(node_type: str, *properties: tuple[str, Value]) -> _NewNode:
    return _NewNode(((TYPE, node_type), *properties))


def _facet(restriction: model.FacetRestriction) -> str:
    """The facet's IRI, which py-horned-owl tells only as the first word of the restriction's text."""
    return str(restriction).partition(" ")[0]


def _sort_text(value: Value) -> str:
    """Text that puts a name before an expression, and an IRI before those that begin with it."""
    if isinstance(value, str):
        return value.removesuffix(">") + "\0"
    if isinstance(value, _NewList):
        return "~" + "".join(map(_sort_text, value.members)) + "\0"
    return "~" + "".join(predicate + _sort_text(inner) for predicate, inner in value.properties) + "\0"
