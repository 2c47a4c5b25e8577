"""Release notes as Markdown. Whatever comes from the data stays text."""

import re
from collections.abc import Iterable, Iterator, Sequence

from rdflib import OWL, RDF, RDFS, SH, SKOS, XSD, Literal, URIRef

from rdflib_timetravel._readable.entity_diffs import EntityDiff
from rdflib_timetravel._readable.escaping import one_line
from rdflib_timetravel._readable.moves import NamespaceMove, after_moves, namespace_moves
from rdflib_timetravel._readable.names import Names, preferred_text, says_the_same
from rdflib_timetravel._readable.notes import Relabelling, ReleaseNotes, deprecates
from rdflib_timetravel._readable.statements import Statement
from rdflib_timetravel._readable.text import NO_ENTITY, diff_lines

_DEFINITION_PREDICATES = (
    SKOS.definition,
    URIRef("http://purl.obolibrary.org/obo/IAO_0000115"),
    RDFS.comment,
    URIRef("http://purl.org/dc/terms/description"),
)
# In these vocabularies a plain string is a rule or a value, such as a pattern or a query, and is not prose.
_FORMAL = (str(SH), str(OWL), str(XSD), "http://spinrdf.org/", str(SKOS.notation))
_PROSE_AMONG_THEM = {SH.name, SH.description, SH.message, OWL.versionInfo}
_MOST_WARNINGS = 10
# What starts markup within a line, and what a renderer would turn into a link of its own accord.
_MARKUP = re.compile(r"[\\`*_\[\]<>&|~#$@]|:(?=//|\w+:)|(?<=www)\.", re.IGNORECASE)


def to_markdown(notes: ReleaseNotes, names: Names, start: str, end: str, warnings: Sequence[str] = ()) -> str:
    """The notes for the changes between two moments, named as the reader knows them."""
    moves = namespace_moves(notes)
    notes = after_moves(notes, moves)
    blocks = [f"# Changes from {_text(start)} to {_text(end)}"]
    blocks += [f"> **Warning:** {_text(warning)}" for warning in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        blocks.append(f"> There were {len(warnings) - _MOST_WARNINGS:,} more warnings.")
    blocks.append(_summary(notes, moves) or ("No change was found." if warnings else "Nothing changed."))
    reworded = [diff for diff in notes.changed if _is_only_text(diff)]
    restated = [diff for diff in notes.changed if not _is_only_text(diff)]
    sections = {
        "Moved": _bullets(_moved(move) for move in moves),
        "Added": _bullets(_added(diff, names) for diff in notes.added),
        "Removed": _bullets(_entry(diff.entity, diff.removed, names) for diff in notes.removed),
        "Deprecated": _bullets(_deprecated(diff, names) for diff in notes.deprecated),
        "Relabelled": _bullets(_relabelled(change, names) for change in notes.relabelled),
        "Other changes": "\n\n".join(_changed(diff, names) for diff in restated),
        "Other changes, to text only": "\n\n".join(_changed(diff, names) for diff in reworded),
    }
    for title, body in sections.items():
        if body:
            blocks += [f"## {title}", body]
    return "\n\n".join(blocks) + "\n"


def _summary(notes: ReleaseNotes, moves: Sequence[NamespaceMove]) -> str:
    counts = {
        "moved": sum(len(move.local_names) for move in moves),
        "added": len(notes.added),
        "removed": len(notes.removed),
        "deprecated": len(notes.deprecated),
        "relabelled": len({change.entity for change in notes.relabelled}),
        "with other changes": len(notes.changed),
    }
    parts = [f"{count:,} {kind}" for kind, count in counts.items() if count]
    if not parts:
        return ""
    return f"Entities: {', '.join(parts)}."


def _is_only_text(diff: EntityDiff) -> bool:
    """Whether nothing changed but definitions, examples and the like. An editor reads the other changes first."""
    for statement in (*diff.removed, *diff.added):
        if not (isinstance(statement.value, Literal) and statement.value.datatype is None):
            return False
        if str(statement.predicate).startswith(_FORMAL) and statement.predicate not in _PROSE_AMONG_THEM:
            return False
    return True


def _bullets(items: Iterable[str]) -> str:
    return "\n".join("- " + item.replace("\n", "\n  ") for item in items)


def _name(entity: object, names: Names) -> str:
    """An entity's name, and its label unless that only repeats the name."""
    name = _code(names.term(entity))
    label = names.label(entity) if isinstance(entity, URIRef) else None
    if label is None or says_the_same(label, str(entity)):
        return name
    return f'{name} "{_text(label)}"'


def _entry(entity: object, statements: Sequence[Statement], names: Names) -> str:
    """An entity's name, and what kind of thing it is."""
    classes = {value for value in _values(statements, RDF.type) if isinstance(value, URIRef)}
    types = sorted(_code(names.labelled(value)) for value in classes)
    if not types:
        return _name(entity, names)
    return f"{_name(entity, names)} ({', '.join(types)})"


def _values(statements: Sequence[Statement], predicate: URIRef) -> Iterator[object]:
    for statement in statements:
        if statement.predicate == predicate and not statement.annotations:
            yield statement.value


def _moved(move: NamespaceMove) -> str:
    return (
        f"{len(move.local_names):,} entities were removed from {_code(move.old)} and added to {_code(move.new)} "
        "under the same names. The sections below list what changed apart from that. "
        f"They are: {', '.join(map(_code, move.local_names))}"
    )


def _added(diff: EntityDiff, names: Names) -> str:
    entry = _entry(diff.entity, diff.added, names)
    if any(map(deprecates, diff.added)):
        entry += ", already deprecated"
    for predicate in _DEFINITION_PREDICATES:
        if definition := preferred_text(_values(diff.added, predicate)):
            return f"{entry}: {_text(definition)}"
    return entry


def _deprecated(diff: EntityDiff, names: Names) -> str:
    others = tuple(statement for statement in diff.added if not deprecates(statement))
    if not (others or diff.removed):
        return _name(diff.entity, names)
    return (
        _name(diff.entity, names) + "\n" + _diff_block(EntityDiff(diff.entity, diff.removed, others), names)
    )


def _relabelled(change: Relabelling, names: Names) -> str:
    kind = _code(names.term(change.predicate))
    if change.after.language:
        kind += f", {_text(change.after.language)}"
    before, after = _text(change.before, exact=True), _text(change.after, exact=True)
    return f'{_code(names.term(change.entity))}: "{before}" is now "{after}" ({kind})'


def _changed(diff: EntityDiff, names: Names) -> str:
    title = NO_ENTITY if diff.entity is None else _name(diff.entity, names)
    return f"### {title}\n\n{_diff_block(diff, names)}"


def _diff_block(diff: EntityDiff, names: Names) -> str:
    body = "\n".join(one_line(str(line)) for line in diff_lines(diff, names))
    fence = "`" * max(3, _longest_backticks(body) + 1)
    return f"{fence}diff\n{body}\n{fence}"


def _text(text: str, *, exact: bool = False) -> str:
    """Text on one line, with no markup. Unless it must be `exact`, its white space is tidied."""
    shown = str(text) if exact else " ".join(text.split())
    return _MARKUP.sub(r"\\\g<0>", one_line(shown))


def _code(text: str) -> str:
    shown = one_line(text)
    ticks = "`" * (_longest_backticks(shown) + 1)
    padding = " " if "`" in shown else ""
    return f"{ticks}{padding}{shown}{padding}{ticks}"


def _longest_backticks(text: str) -> int:
    return max(map(len, re.findall("`+", text)), default=0)
