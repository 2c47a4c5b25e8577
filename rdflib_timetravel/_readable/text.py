"""Statements and their changes as lines of text, in a notation close to Turtle."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from rdflib import OWL, RDF, Literal

from rdflib_timetravel._archive.formats import cell
from rdflib_timetravel._ocdm.terms import quote
from rdflib_timetravel._readable.edits import INDENT, Block, EditedLine, changed_lines
from rdflib_timetravel._readable.entity_diffs import EntityDiff
from rdflib_timetravel._readable.names import Names
from rdflib_timetravel._readable.statements import Blank, Collection, Property, Statement, Value

#: What stands for the entity above blank nodes that hang from none.
NO_ENTITY = "(blank nodes that belong to no entity)"

# A nested value that is wider than this is spread over several lines.
_WIDTH = 100
_SHARED_OTHERWISE = "the same value, with its blank nodes labelled or shared in another way"
# The order of these lists means nothing to OWL, and editing tools reorder them at will.
_UNORDERED = {
    OWL.intersectionOf,
    OWL.unionOf,
    OWL.disjointUnionOf,
    OWL.oneOf,
    OWL.members,
    OWL.distinctMembers,
    OWL.hasKey,
    OWL.withRestrictions,
}


def heading(diff: EntityDiff, names: Names) -> str:
    """The name of the entity that changed."""
    return NO_ENTITY if diff.entity is None else names.labelled(diff.entity)


def diff_lines(diff: EntityDiff, names: Names) -> Iterator[EditedLine]:
    """An entity's changes by predicate. An edit inside a long nested value shows as just that edit."""
    aligned = in_order_of(diff.removed, diff.added)
    old, new = Counter(aligned), Counter(diff.added)
    removed = _blocks(list((old - new).elements()), names)
    added = _blocks(list((new - old).elements()), names)
    for predicate in sorted(removed.keys() | added.keys()):
        yield from changed_lines(removed.get(predicate, []), added.get(predicate, []))
    told = []
    for statement in sorted(old & new, key=lambda item: str(item.predicate)):
        where = "" if statement.predicate is None else f"{names.labelled(statement.predicate)}: "
        what = _SHARED_OTHERWISE if statement in diff.removed else "the same members, in another order"
        told.append(EditedLine("~", where + what, names.term(statement.graph)))
    yield from dict.fromkeys(told)


def quad_lines(diff: EntityDiff, names: Names) -> Iterator[EditedLine]:
    """An entity's changes by predicate, with exactly one line for each quad."""
    signed = [("-", statement) for statement in sorted(diff.removed, key=_order)]
    signed += [("+", statement) for statement in sorted(diff.added, key=_order)]
    for sign, statement in sorted(signed, key=lambda pair: str(pair[1].predicate)):
        text = f"{names.labelled(statement.predicate)} {names.labelled(statement.value)}"
        yield EditedLine(sign, text, names.term(statement.graph))


def statement_lines(statements: Sequence[Statement], names: Names) -> Iterator[EditedLine]:
    """Statements by predicate, with a blank sign."""
    blocks = _blocks(statements, names)
    for predicate in sorted(blocks):
        for block in blocks[predicate]:
            yield from block


def inline(value: Value, names: Names) -> str:
    """A value on one line."""
    if isinstance(value, Collection):
        return " ".join(["(", *[inline(item, names) for item in value.items], ")"])
    if isinstance(value, Blank):
        return f"[ {inline_properties(value.properties, names)} ]" if value.properties else "[ ]"
    return names.labelled(value)


def inline_properties(properties: Iterable[Property], names: Names) -> str:
    """Predicates and their values on one line."""
    return " ; ".join(f"{_verb(predicate, names)} {inline(value, names)}" for predicate, value in properties)


def _verb(predicate: object, names: Names) -> str:
    return "a" if predicate == RDF.type else names.labelled(predicate)


def _blocks(statements: Sequence[Statement], names: Names) -> dict[str, list[Block]]:
    """The lines of each statement, by predicate. A triple and an axiom about it are written as one."""
    asserted = {statement for statement in statements if not statement.annotations}
    annotated = {_triple_of(statement) for statement in statements if statement.annotations}
    blocks = defaultdict(list)
    for statement in sorted(statements, key=_order):
        if statement in annotated:
            continue
        start = "" if statement.predicate is None else names.labelled(statement.predicate) + " "
        if _triple_of(statement) not in asserted:
            start = "annotation of " + start
        texts = _value_lines(start, statement.value, names)
        if statement.annotations:
            texts[-1] += f" {{| {inline_properties(statement.annotations, names)} |}}"
        lines = [EditedLine(" ", text) for text in texts]
        lines[-1] = lines[-1]._replace(graph=names.term(statement.graph))
        blocks[str(statement.predicate)].append(lines)
    return blocks


def _triple_of(statement: Statement) -> Statement:
    return Statement(statement.predicate, statement.value, statement.graph)


def _order(statement: Statement) -> tuple[str, str]:
    return cell((statement.value, statement.graph)), repr(statement.annotations)


def _value_lines(start: str, value: Value, names: Names) -> list[str]:
    """A value after some text: on one line if it fits, and otherwise with a line for each of its parts."""
    text = start + inline(value, names)
    if len(text) <= _WIDTH:
        return [text]
    if isinstance(value, Literal) and "\n" in value:
        return _long_string_lines(start, value, names)
    if not isinstance(value, Blank | Collection):
        return [text]
    inner = []
    if isinstance(value, Collection):
        opening, closing = "()"
        for item in value.items:
            inner += _value_lines("", item, names)
    else:
        opening, closing = "[]"
        for predicate, item in value.properties:
            inner += _value_lines(_verb(predicate, names) + " ", item, names)
            inner[-1] += " ;"
    return [start + opening, *[INDENT + line for line in inner], closing]


def _long_string_lines(start: str, value: Literal, names: Names) -> list[str]:
    _, _, language_or_datatype = names.term(value).rpartition('"')
    inner = [INDENT + quote(line)[1:-1].replace('\\"', '"') for line in value.split("\n")]
    return [start + '"""', *inner, '"""' + language_or_datatype]


def in_order_of(statements: Sequence[Statement], models: Sequence[Statement]) -> list[Statement]:
    """The statements, with the members of each such list in the order of the most similar in the models.

    What is left to tell the two apart is then a change of meaning.
    """
    lists = [found for model in models for found in _unordered_lists(model.predicate, model.value)]
    if not lists:
        return list(statements)
    return [replace(item, value=_reordered(item.predicate, item.value, lists)) for item in statements]


def _unordered_lists(predicate: object, value: Value) -> Iterator[Collection]:
    if isinstance(value, Blank):
        for inner in value.properties:
            yield from _unordered_lists(inner.predicate, inner.value)
    elif isinstance(value, Collection):
        if predicate in _UNORDERED:
            yield value
        for item in value.items:
            yield from _unordered_lists(None, item)


def _reordered(predicate: object, value: Value, models: Sequence[Collection]) -> Value:
    if isinstance(value, Blank):
        properties = [Property(name, _reordered(name, inner, models)) for name, inner in value.properties]
        return Blank(tuple(properties))
    if not isinstance(value, Collection):
        return value
    items = [_reordered(None, item, models) for item in value.items]
    if predicate not in _UNORDERED or Collection(tuple(items)) in models:
        return Collection(tuple(items))
    members = Counter(items)
    model = max(models, key=lambda other: (members & Counter(other.items)).total())
    rank = {item: position for position, item in enumerate(model.items)}
    shared = iter(sorted((item for item in items if item in rank), key=rank.__getitem__))
    return Collection(tuple(next(shared) if item in rank else item for item in items))
