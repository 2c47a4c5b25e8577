"""Random queries that use all of SPARQL 1.1 Query, on small random histories, and an independent oracle for them.

The oracle is pyoxigraph. Where it is known to differ from the specification, it is given other text: what the
specification defines the construct to mean. So each piece of a query is a `Text`, with both spellings.
"""

import re
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal
from typing import NamedTuple

import pyoxigraph
import rdflib

from support.spelled import Quad, typed, yearly

EX = "https://example.org/"
XSD = "http://www.w3.org/2001/XMLSchema#"
PROLOGUE = f"PREFIX : <{EX}> PREFIX xsd: <{XSD}>\n"

ENTITIES = [f"<{EX}{name}>" for name in "abcd"]
PREDICATES = [f"<{EX}{name}>" for name in "pqr"]
GRAPHS = [f"<{EX}{name}>" for name in "gh"]
NUMBERS = [typed(text, "integer") for text in ("0", "1", "2", "-3")] + [typed("1.5", "decimal")]
STRINGS = ['"tern"', '"Skua"', '""', '"é😀 b"', '"tern"@en', '"Auk"@de-ch']
OTHERS = [
    typed("true", "boolean"),
    typed("false", "boolean"),
    typed("2.5", "double"),
    typed("2020-05-05T10:00:00+02:00", "dateTime"),
    typed("2021-12-31T23:59:01+02:00", "dateTime"),
    f'"x"^^<{EX}datatype>',
]
#: Spellings of those values that a server respells.
RESPELT = {
    typed("1", "integer"): typed("01", "integer"),
    typed("1.5", "decimal"): typed("1.50", "decimal"),
    typed("true", "boolean"): typed("1", "boolean"),
    typed("2.5", "double"): typed("25e-1", "double"),
}
VARIABLES = ["?a", "?b", "?c", "?d"]


def random_history(random, graphs, literals=(*NUMBERS, *STRINGS, *OTHERS)):
    """Four yearly states of a graph that is dense enough for most patterns to match."""
    values = random.sample(literals, 6)

    def quad():
        objects = ENTITIES if random.random() < 0.55 else values
        return Quad(*map(random.choice, (ENTITIES, PREDICATES, objects, graphs)))

    states = [{quad() for _ in range(14)}]
    for _ in range(3):
        kept = {each for each in sorted(states[-1]) if random.random() < 0.7}
        states.append(kept | {quad() for _ in range(4)} | {random.choice(sorted(states[0]))})
    return yearly(*states)


def years_of(history):
    """A moment before the history, and one within each of its states."""
    first = history.commits[0].time.year
    return [datetime(first + offset, 6, 1, tzinfo=UTC) for offset in range(-1, len(history.commits))]


class Text(NamedTuple):
    ours: str
    oracles: str


def text(template, *parts):
    """Put each part in place of a `$`."""
    pieces = template.split("$")
    assert len(pieces) == len(parts) + 1
    spellings = []
    for side in range(2):
        filled = [part if isinstance(part, str) else part[side] for part in parts]
        spellings.append("".join(piece + part for piece, part in zip(pieces, [*filled, ""], strict=True)))
    return Text(*spellings)


def listed(parts, separator=" "):
    return text(separator.join("$" * len(parts)), *parts)


#: Each `$` is any expression, `N` is probably a number, and `S` is probably a string.
FUNCTIONS = {
    "number": [
        *["(N + N)", "(N - N)", "(N * N)", "(N / 2)", "(-N)", "ABS(N)", "CEIL(N)", "FLOOR(N)", "ROUND(N)"],
        *["STRLEN(S)", "YEAR($)", "MONTH($)", "DAY($)", "HOURS($)", "MINUTES($)", "SECONDS($)"],
        *["xsd:integer($)", "xsd:decimal($)", "xsd:double($)", "xsd:float($)"],
    ],
    "string": [
        *["LANG($)", "UCASE(S)", "LCASE(S)", "CONCAT(S, S)", "SUBSTR(S, 2)", "SUBSTR(S, 1, 2)", "TZ($)"],
        *["STRBEFORE(S, S)", "STRAFTER(S, 'e')", "REPLACE(S, '[tu]', 'X', 'i')", "ENCODE_FOR_URI(S)"],
        *["STRLANG(S, 'en')", "MD5(S)", "SHA1(S)", "SHA256(S)", "SHA384(S)", "SHA512(S)"],
    ],
    "boolean": [
        *["($ = $)", "($ != $)", "(N < N)", "(N >= N)", "(S > S)", "(S <= S)", "sameTerm($, $)"],
        *["isIRI($)", "isLiteral($)", "isBlank($)", "isNumeric($)", "($ IN ($, $))", "($ NOT IN ($, $))"],
        *["CONTAINS(S, 'r')", "STRSTARTS(S, S)", "STRENDS(S, 'n')", "REGEX(S, '^[a-t]', 'i')"],
        *["LANGMATCHES(LANG($), 'DE')", "xsd:boolean($)", "(B && B)", "(B || B)", "(!B)"],
    ],
    "any": [
        *["IF(B, $, $)", "COALESCE($, $)", "DATATYPE($)", "STRDT(S, :datatype)", "TIMEZONE($)"],
        *["IRI(CONCAT('https://example.org/', ENCODE_FOR_URI(S)))", "xsd:dateTime($)"],
    ],
}
_ORDERED_TYPES = f"xsd:string, xsd:boolean, xsd:dateTime, xsd:dayTimeDuration, <{rdflib.RDF.langString}>"
_KINDS = {"N": "number", "S": "string", "B": "boolean", "$": "any"}
_PLACEHOLDER = re.compile(r"\$|(?<![\w'])[NSB](?![\w'])")


class QueryMaker:
    """`ordered` says whether the order of the last query's rows is fixed.

    With `plain_functions` it keeps to the functions and aggregates that rdflib has right.
    """

    def __init__(self, random, *, plain_functions=False):
        self._plain_functions = plain_functions
        self._random = random
        self._made = 0
        self.ordered = False

    def _pick(self, choices):
        return self._random.choice(choices)

    def _chance(self, probability):
        return self._random.random() < probability

    def _fresh(self):
        self._made += 1
        return f"?v{self._made}"

    def _constant(self):
        return self._pick(self._pick([ENTITIES, ENTITIES, NUMBERS, STRINGS, OTHERS]))

    # Expressions.

    def _plain_expression(self, scope):
        one, other = self._pick(scope), self._pick([*scope, *ENTITIES])
        choices = [f"BOUND({one})", f"(!BOUND({one}))", f"({one} = {self._pick(ENTITIES)})", "false"]
        choices.append(f"IF(BOUND({one}), sameTerm({one}, COALESCE({other}, :a)), true)")
        return text(self._pick(choices))

    def expression(self, scope, depth, kind="any"):
        if kind == "boolean" and depth and self._chance(0.2):
            return text(self._pick(["EXISTS $", "NOT EXISTS $"]), self._simple_group())
        if self._plain_functions:
            return self._plain_expression(scope)
        if kind == "boolean" and self._chance(0.15):
            return text("BOUND($)", self._pick(scope))
        if kind == "boolean" and not depth:
            # Section 17.2.2 gives a string with a language a truth value, and Oxigraph does not.
            term = self._pick([*scope, *scope, self._constant()])
            return Text(term, f"IF(COALESCE(LANG({term}) != '', false), STR({term}), {term})")
        if not depth or (kind != "boolean" and self._chance(0.45)):
            if self._chance(0.75):
                return text("$", self._pick(scope))
            constants = {"number": NUMBERS, "string": STRINGS}.get(kind)
            return text("$", self._pick(constants) if constants else self._constant())
        if kind == "string" and self._chance(0.25):
            # A number's lexical form is for each engine to choose.
            variable = self._pick(scope)
            function = self._pick(["STR", "xsd:string"])
            return text(f"IF(isNumeric({variable}), 'n', {function}({variable}))")
        template = self._pick(FUNCTIONS[self._pick(list(FUNCTIONS)) if kind == "any" else kind])
        arguments = [
            self.expression(scope, depth - 1, _KINDS[mark]) for mark in _PLACEHOLDER.findall(template)
        ]
        whole = text(_PLACEHOLDER.sub("$", template), *arguments)
        if "<" in template or ">" in template:
            # Oxigraph compares a term with itself even if its kind has no order, where section 17.3 has an error.
            left, right = (argument.oracles for argument in arguments)
            has_order = f"isNumeric({left}) || DATATYPE({left}) IN ({_ORDERED_TYPES})"
            return whole._replace(
                oracles=f"IF(!sameTerm({left}, {right}) || {has_order}, {whole.oracles}, 1/0)"
            )
        return whole

    # Patterns.

    def _node(self, constants):
        return self._pick(VARIABLES) if self._chance(0.8) else constants()

    def _triple(self):
        subject, value = self._node(lambda: self._pick(ENTITIES)), self._node(self._constant)
        if self._chance(0.22):
            return self._path(subject, value, 2)
        predicate = self._pick(VARIABLES) if self._chance(0.1) else self._pick(PREDICATES)
        return text(f"{subject} {predicate} {value} .")

    def _path(self, subject, value, depth):
        written, meaning = self._steps(depth)
        return Text(f"{subject} {written} {value} .", meaning(subject, value))

    def _steps(self, depth):
        """A path, and a function that spells what it means between two ends (sections 18.2.2.4 and 18.4).

        Oxigraph drops the repeats of `p|q` and of `!p`. So it is given a path only within one that has no repeats.
        """
        kind = self._pick(["^", "/", "|", "!", "*", "+", "?"]) if depth else ""
        if not kind:
            iri = self._pick(PREDICATES)
            return iri, lambda start, end: f"{start} {iri} {end} ."
        if kind == "!":
            iri, other = self._pick(PREDICATES), f"?hidden{self._fresh()[1:]}"
            return f"!{iri}", lambda start, end: f"{{ {start} {other} {end} FILTER({other} != {iri}) }}"
        first, first_means = self._steps(self._random.randrange(depth))
        if kind == "^":
            return f"(^{first})", lambda start, end: first_means(end, start)
        if kind in "*+?":
            return f"({first}{kind})", lambda start, end: _repeated(start, f"({first}){kind}", end)
        second, second_means = self._steps(self._random.randrange(depth))
        if kind == "|":
            return (
                f"({first}|{second})",
                lambda a, b: f"{{ {first_means(a, b)} }} UNION {{ {second_means(a, b)} }}",
            )
        middle = f"?hidden{self._fresh()[1:]}"
        return f"({first}/{second})", lambda a, b: f"{first_means(a, middle)} {second_means(middle, b)}"

    def _simple_group(self):
        """The pattern of an EXISTS. The specification leaves open what BIND, MINUS and subqueries mean in one."""
        parts = [text(f"{self._pick(VARIABLES)} {self._pick(PREDICATES)} {self._node(self._constant)} .")]
        if self._chance(0.3):
            parts.append(text(f"{self._pick(VARIABLES)} {self._pick(PREDICATES)} {self._pick(VARIABLES)} ."))
        if self._chance(0.3):
            parts.append(text("FILTER($)", self.expression(VARIABLES, 1, "boolean")))
        return text("{ $ }", listed(parts))

    def _values(self):
        columns = self._random.sample(VARIABLES, self._random.randint(1, 2))
        rows = []
        for _ in range(self._pick([0, 1, 2, 3, 4, 4])):
            cells = ["UNDEF" if self._chance(0.15) else self._constant() for _ in columns]
            rows.append(f"({' '.join(cells)})")
        return text(f"VALUES ({' '.join(columns)}) {{ {' '.join(rows)} }}")

    def group(self, depth):
        parts = [self._triple()] if self._chance(0.85) else []
        for _ in range(self._random.randint(0, 1 + depth)):
            parts.append(self._part(depth, _named_in(parts) or VARIABLES))
        return text("{ $ }", listed(parts))

    def _part(self, depth, scope):
        kinds = ["triple", "triple", "filter", "bind", "values"]
        if depth:
            kinds += ["optional", "optional", "minus", "union", "group", "graph", "subquery", "exists"]
        if depth and not self._plain_functions:
            kinds.append("equated")
        match self._pick(kinds):
            case "triple":
                return self._triple()
            case "filter":
                return text("FILTER($)", self.expression(scope, 2, "boolean"))
            case "exists":
                return text(self._pick(["FILTER EXISTS $", "FILTER NOT EXISTS $"]), self._simple_group())
            case "equated":
                return self._equated(scope)
            case "bind":
                return text("BIND($ AS $)", self.expression(scope, 2), self._fresh())
            case "values":
                return self._values()
            case "optional":
                return text("OPTIONAL $", self.group(depth - 1))
            case "minus":
                return text("MINUS $", self.group(depth - 1))
            case "union":
                return text("$ UNION $", self._inner_group(depth - 1), self._inner_group(depth - 1))
            case "group":
                return self._inner_group(depth - 1)
            case "graph":
                return self._graph(self._inner_group(depth - 1))
        return _evaluated_alone(text("{ $ }", self.select(depth - 1)))

    def _equated(self, scope):
        """A pattern that nothing but an equality ties to the rest."""
        subject, value, known = self._fresh(), self._fresh(), self._pick(scope)
        pattern = f"{subject} {self._pick(PREDICATES)} {value} ."
        wrapped = self._pick(["{}", "{}", "UCASE({})", "({} * 1.0)", "COALESCE({}, 1)"])
        sides = [wrapped.format(self._pick([subject, value, value])), wrapped.format(known)]
        shape = self._pick(
            ["{}", "{}", "OPTIONAL {{ {} }}", "FILTER EXISTS {{ {} }}", "FILTER NOT EXISTS {{ {} }}"]
        )
        if shape == "{}" and self._chance(0.4):
            bound = self._fresh()
            pattern += f" BIND({sides[0]} AS {bound})"
            sides[0] = bound
        self._random.shuffle(sides)
        return text(shape.format(f"{pattern} FILTER({sides[0]} = {sides[1]})"))

    def _inner_group(self, depth):
        return _evaluated_alone(self.group(depth))

    def _graph(self, group):
        """The oracle is given section 18.6: a union over the graphs that exist, each joined with its name."""
        name = self._pick([*GRAPHS, "?g", "?d"])
        branches = []
        for graph in GRAPHS if name.startswith("?") else [name]:
            naming = f"VALUES {name} {{ {graph} }}" if name.startswith("?") else ""
            exists = f"{{ SELECT ?hiddenS {{ GRAPH {graph} {{ ?hiddenS ?hiddenP ?hiddenO }} }} LIMIT 1 }}"
            exists = exists.replace("?hidden", f"?hidden{self._fresh()[1:]}")
            branches.append(f"{{ GRAPH {graph} {group.oracles} {naming} {exists} }}")
        return Text(f"GRAPH {name} {group.ours}", f"{{ {' UNION '.join(branches)} }}")

    # Whole queries.

    def _aggregate(self, scope):
        distinct, variable = self._pick(["", "DISTINCT "]), self._pick(scope)
        if self._plain_functions:
            return text(self._pick(["COUNT(*)", f"COUNT({distinct}{variable})"]))
        # Values that have an order between them, and of which no two are equal.
        number = f"IF(isNumeric({variable}), xsd:decimal({variable}), 7.0)"
        string = f"COALESCE(IF(isNumeric({variable}), 'n', STR({variable})), 'none')"
        return text(
            self._pick(
                [
                    "COUNT(*)",
                    f"COUNT({distinct}{variable})",
                    f"SUM({distinct}{variable})",
                    f"SUM({distinct}COALESCE({number}, 1.0))",
                    f"AVG({distinct}COALESCE(xsd:double({number}), 1e0))",
                    f"MIN({string})",
                    f"MAX(COALESCE({number}, 1.0))",
                    # The order of a concatenation is open, and so is the choice of a sample.
                    f"STRLEN(GROUP_CONCAT({distinct}{string}; SEPARATOR='--'))",
                    f"STRLEN(SAMPLE(MD5({string})))",
                ]
            )
        )

    def select(self, depth, dataset=""):
        where = self.group(depth)
        scope = _named_in([where]) or VARIABLES
        columns = self._random.sample(scope, self._random.randint(1, len(scope)))
        shown, grouping = [text(column) for column in columns], text("")
        if self._chance(0.35):
            columns = columns[: self._pick([0, 1, 1, 2])]
            shown = [text(column) for column in columns]
            grouping = text(f"GROUP BY {' '.join(columns)}" if columns else "")
            for _ in range(self._random.randint(1, 2)):
                columns = [*columns, self._fresh()]
                shown.append(text("($ AS $)", self._aggregate(scope), columns[-1]))
            if self._chance(0.25):
                grouping = text("$ HAVING(COUNT(*) > 1)", grouping)
        elif self._chance(0.25):
            columns = [*columns, self._fresh()]
            shown.append(text("($ AS $)", self.expression(scope, 2), columns[-1]))
        distinct = "DISTINCT" if self._chance(0.25) else ""
        self.ordered = self._chance(0.25) and not self._plain_functions
        modifiers = self._total_order(columns) if self.ordered else ""
        return text("SELECT $ $ $ WHERE $ $ $", distinct, listed(shown), dataset, where, grouping, modifiers)

    def _total_order(self, columns):
        """SPARQL orders only some pairs of terms, so each column is sorted by keys that it does order."""
        keys = []
        for column in columns:
            direction = self._pick(["ASC", "DESC"])
            keys += [
                f"{direction}(IF(isNumeric({column}), {column}, ?unbound))",
                f"{direction}(IF(isIRI({column}), {column}, IF(isNumeric({column}), ?unbound, STR({column}))))",
                f"(COALESCE(STR(DATATYPE({column})), '')) (COALESCE(LANG({column}), ''))",
            ]
        return f"ORDER BY {' '.join(keys)} {self._pick(['', 'LIMIT 2', 'OFFSET 1', 'LIMIT 3 OFFSET 1'])}"

    def query(self):
        dataset = ""
        if self._chance(0.1):
            dataset = f"FROM {self._pick(GRAPHS)} FROM NAMED {self._pick(GRAPHS)}"
        form = self._pick(["select"] * 7 + ["ask", "construct", "describe"])
        if form == "select":
            return text("$$", PROLOGUE, self.select(2, dataset))
        where = self.group(2)
        self.ordered = False
        if form == "describe":
            # Oxigraph describes an IRI only if the pattern has a solution, and section 16.4 makes no such condition.
            nodes = f"{{ SELECT ?a {where.oracles} }} FILTER(BOUND(?a))"
            meaning = (
                f"CONSTRUCT {{ ?a ?p ?o }} {dataset} {{ {{ {nodes} }} UNION {{ BIND(:b AS ?a) }} ?a ?p ?o }}"
            )
            return Text(f"{PROLOGUE}DESCRIBE ?a :b {dataset} {where.ours}", PROLOGUE + meaning)
        head = "ASK" if form == "ask" else "CONSTRUCT { ?a :p ?b . ?b ?c ?d }"
        return text("$$ $ $", PROLOGUE, head, dataset, where)


def _evaluated_alone(group):
    """Oxigraph lets bindings from outside a group reach an EXISTS within it. It hands none into a slice."""
    return group._replace(oracles=f"{{ SELECT * {group.oracles} LIMIT 1000000 }}")


def _repeated(start, path, end):
    """Section 18.4: a path of no length matches a constant even if the graph lacks it. Oxigraph's does not."""
    pattern = f"{start} {path} {end} ."
    variables = [each for each in (start, end) if each.startswith("?")]
    if len(variables) == 2 or not _may_be_empty(path):
        return pattern
    if not variables:
        return "{ }" if start == end else f"{{ SELECT ?hiddenUnbound {{ {pattern} }} LIMIT 1 }}"
    constant = end if start in variables else start
    return f"{{ SELECT DISTINCT {variables[0]} {{ {{ {pattern} }} UNION {{ BIND({constant} AS {variables[0]}) }} }} }}"


def _may_be_empty(path):
    """Oxigraph itself can tell, on a graph in which the path can take no step from the node."""
    store = pyoxigraph.Store()
    node = pyoxigraph.NamedNode("urn:node")
    store.add(pyoxigraph.Quad(node, pyoxigraph.NamedNode(PREDICATES[0][1:-1]), pyoxigraph.Literal("x")))
    return bool(store.query(f"ASK {{ {node} {path.replace('^', '')} {node} }}"))


def _named_in(parts):
    return sorted({name for part in parts for name in re.findall(r"\?(?:[a-dg]|v\d+)\b", part.ours)})


# The oracle.


def store_of(quads):
    """A store of one state. Its default graph is the union of the graphs, with each triple once."""
    lines = set()
    for quad in quads:
        lines |= {f"{quad.subject} {quad.predicate} {quad.object} {graph} ." for graph in (quad.graph, "")}
    store = pyoxigraph.Store()
    store.load("\n".join(lines), pyoxigraph.RdfFormat.N_QUADS)
    return store


def true_rows(store, query):
    return rows_of_oxigraph(store.query(query.oracles))


def rows_of_oxigraph(result):
    if isinstance(result, pyoxigraph.QueryBoolean):
        return [bool(result)]
    if isinstance(result, pyoxigraph.QueryTriples):
        return list({tuple(map(_comparable, triple)) for triple in result})
    return [tuple(map(_comparable, solution)) for solution in result]


def our_rows(answer):
    if isinstance(answer, bool):
        return [answer]
    return [row if isinstance(row, bool) else tuple(map(_comparable, row)) for row in answer]


def agree(ours, true, *, ordered):
    return ours == true if ordered else Counter(ours) == Counter(true)


def _comparable(term):
    """A term of either library. A number is its type and its exact value, since its lexical form is open."""
    if isinstance(term, rdflib.Literal):
        lexical, datatype, language = str(term), str(term.datatype or XSD + "string"), term.language
    elif isinstance(term, pyoxigraph.Literal):
        lexical, datatype, language = term.value, term.datatype.value, term.language
    else:
        return term.value if isinstance(term, pyoxigraph.NamedNode) else term and str(term)
    if language:
        return lexical, language.lower()
    if datatype in (XSD + "integer", XSD + "decimal"):
        return Decimal(lexical), datatype
    if datatype in (XSD + "double", XSD + "float"):
        return float(lexical), datatype
    return lexical, datatype
