"""Finding an entity by its label or its name, even if it has since been deleted or relabelled."""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from http import HTTPStatus
from typing import Any

import rdflib
from rdflib import RDF, SKOS, URIRef

from rdflib_timetravel._archive.results import Version
from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.skolem import is_anonymous
from rdflib_timetravel._readable.names import LABEL_PREDICATES, SKOS_XL, local_name
from rdflib_timetravel.server._context import Context, ServedState
from rdflib_timetravel.server._exchanges import WebReply
from rdflib_timetravel.server._pages.authorship import VersionLinks
from rdflib_timetravel.server._pages.paging import paginate
from rdflib_timetravel.server._pages.shown_terms import Display, ShownName

_PAGE_SIZE = 40
#: The search ends once it has found this many entities.
_MAX_MATCHES = 2000
_SEARCHED_PREDICATES = (*LABEL_PREDICATES, SKOS.altLabel)
#: The letters whose accent Unicode does not count as one.
_STROKED_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ħ": "h", "\u0131": "i", "æ": "ae", "œ": "oe"}
)

_Labelled = tuple[object, str]


@dataclass(frozen=True)
class Found:
    name: ShownName
    #: The label, or the end of the IRI, that holds the text.
    label: str
    types: list[ShownName]
    #: Whether the entity had the label only at an earlier time.
    is_former: bool
    #: When it went, if it no longer exists.
    deleted: datetime | None


def page(context: Context) -> WebReply:
    at = context.moment("at")
    text = (context.request.get("text") or "").strip()
    state = context.state(at)
    display = Display(context, [state.view], at, state.prefixes)
    if entity := _named_entity(context, state, text):
        _, last_seen = _as_it_last_was(context, state, display, entity)
        return WebReply(status=HTTPStatus.FOUND, headers={"Location": last_seen.name(entity).href or ""})

    wanted = folded(text)
    current: dict[URIRef, str] = {}
    former: dict[URIRef, str] = {}
    if wanted:
        current = _best_labels(_labels_in(state.view), wanted, _MAX_MATCHES)
    if wanted and state.time is not None:
        others = (each for each in _labels_up_to(context, state) if each[0] not in current)
        former = _best_labels(others, wanted, _MAX_MATCHES - len(current))
    labels = current | former
    ranked = sorted(labels, key=lambda entity: (entity in former, _rank(labels[entity], wanted), entity))
    shown = paginate(context.request, ranked, _PAGE_SIZE)

    display.names.expect(shown.items)
    found = []
    for entity in shown.items:
        deletion, last_seen = _as_it_last_was(context, state, display, entity)
        types = [display.name(kind) for kind in sorted(state.view.objects(entity, RDF.type), key=str)]
        deleted = None if deletion is None else deletion.time
        found.append(Found(last_seen.name(entity), labels[entity], types, entity in former, deleted))
    return context.render(
        "search.html",
        found=found,
        pager=shown.pager,
        cut_short=len(labels) == _MAX_MATCHES,
        state=state,
        at=at,
    )


def folded(text: str) -> str:
    """Text without its case, its accents, and the choices that Unicode leaves in how to spell it."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).translate(
        _STROKED_LETTERS
    )


def _named_entity(context: Context, state: ServedState, text: str) -> URIRef | None:
    """The entity that the text names as an IRI or a prefixed name, if the history knows it."""
    with suppress(UsageError):
        return context.entity(text, state)
    return None


def _as_it_last_was(
    context: Context, state: ServedState, display: Display, entity: URIRef
) -> tuple[Version | None, Display]:
    """The version that deleted an entity by then, if one did, and a display that links to the moment before."""
    if state.time is None or (entity, None, None) in state.view:
        return None, display
    versions = context.archive.history(entity, None, state.given or state.time)
    if not versions:
        return None, display
    return versions[-1], display.linking_at(VersionLinks(context, versions).moment_before(versions[-1]))


def _best_labels(labels: Iterable[_Labelled], wanted: str, most: int) -> dict[URIRef, str]:
    """Each entity with the best of its labels that hold the text."""
    best: dict[URIRef, str] = {}
    if not most:
        return best
    for entity, label in labels:
        if wanted not in folded(label) or not isinstance(entity, URIRef) or is_anonymous(entity):
            continue
        best[entity] = min(best.get(entity, label), label, key=lambda candidate: _rank(candidate, wanted))
        if len(best) == most:
            break
    return best


def _labels_in(view: rdflib.Graph) -> Iterator[_Labelled]:
    for predicate in _SEARCHED_PREDICATES:
        for entity, label in view.subject_objects(predicate):
            yield entity, str(label)
    for entity, label in view.subject_objects(SKOS_XL.prefLabel / SKOS_XL.literalForm):
        yield entity, str(label)
    # Data with its own word for a label can still be found by the ends of its IRIs.
    for entity in view.subjects(RDF.type):
        yield entity, local_name(str(entity))


def _labels_up_to(context: Context, state: ServedState) -> Iterator[_Labelled]:
    """The same, for every moment up to a state."""
    patterns = [f"?entity <{predicate}> ?label" for predicate in _SEARCHED_PREDICATES]
    patterns.append(f"?entity <{SKOS_XL.prefLabel}> ?resource . ?resource <{SKOS_XL.literalForm}> ?label")
    for pattern in patterns:
        for entity, label in _rows_up_to(context, state, f"SELECT ?entity ?label {{ {pattern} }}"):
            yield entity, str(label)
    for (entity,) in _rows_up_to(context, state, "SELECT ?entity { ?entity a ?type }"):
        yield entity, local_name(str(entity))


def _rows_up_to(context: Context, state: ServedState, query: str) -> list[Any]:
    spans = context.archive.query_versions(query, None, state.given or state.time).spans()
    return [span.row for span in spans]


def _rank(label: str, wanted: str) -> tuple[bool, int]:
    """A label that starts with the text comes first, and a short one before a long one."""
    return not folded(label).startswith(wanted), len(label)
