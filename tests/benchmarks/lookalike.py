"""A seeded BEAR-B look-alike, shaped by the benchmark's published statistics.

The 49 queried predicates follow their logged result counts day by day, and churn enough to reach
their logged number of distinct triples. Other predicates make up each version's size and churn.
Edits fall on the 100 resources by a Zipf law, at BEAR-B's rate of 21,045 edits in all.
"""

import csv
import random
from collections import defaultdict
from itertools import count, pairwise

RESOURCE = "http://dbpedia.org/resource/"
TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
XSD = "http://www.w3.org/2001/XMLSchema#"
EDITS = 21_045
ENTITIES = [f"<{RESOURCE}Volatile_resource_{n}>" for n in range(100)]
WEIGHTS = [1 / (rank + 3) for rank in range(100)]
WORDS = "the a of river season league album première city film born north final team war first cup".split()  # noqa: SIM905
LINKS = ("ontology/", "country", "Place", "spouse", "homepage", "Template", "party", "almaMater", "successor")
NUMBERS = ("#lat", "#long", "latm", "longm", "runtime")
FILLERS = [
    *["<http://dbpedia.org/ontology/wikiPageWikiLink>"] * 30,
    *["<http://dbpedia.org/ontology/wikiPageExternalLink>"] * 8,
    *[f"<http://dbpedia.org/property/field{n}>" for n in range(40)],
]


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def churn(stats, granularity):
    """For each version after the first: (triples added, triples deleted)."""
    daily = granularity == "daily"
    rows = table(stats / ("day_ic_versions.tsv" if daily else "hour_versions.tsv"))
    size, deleted = ("triples", "deleted") if daily else ("ic_triples", "cb_deleted")
    steps = []
    for before, after in pairwise(rows):  # the sizes are the reference where the changesets disagree
        growth = int(after[size]) - int(before[size])
        gone = max(int(after[deleted]), -growth)
        steps.append((gone + growth, gone))
    if granularity != "instant":
        return int(rows[0][size]), steps
    split = []
    for n, pair in enumerate(steps):
        parts = EDITS * (n + 1) // len(steps) - EDITS * n // len(steps)
        split += [tuple(x * (k + 1) // parts - x * k // parts for x in pair) for k in range(parts)]
    return int(rows[0][size]), split


class Generator:
    def __init__(self, stats, seed):
        self.random = random.Random(seed)
        self.serial = count()
        self.pools = defaultdict(list)
        distinct = {
            r["query"]: int(r["distinct_triples_all_versions"])
            for r in table(stats / "day_vq_cardinalities.tsv")
        }
        self.counts, self.spare = {}, {}
        for row in table(stats / "day_vm_cardinalities.tsv"):
            _, predicate, value, _ = row["pattern"].split()
            key = (predicate, None if value == "?o" else value)
            counts = self.counts[key] = [int(row[f"v{day}"]) for day in range(89)]
            self.spare[key] = (
                distinct[row["query"]] - counts[0] - sum(max(b - a, 0) for a, b in pairwise(counts))
            )
        for (_, value), counts in self.counts.items():
            if value:  # the typed patterns are part of `?s a ?o`
                self.counts[TYPE, None] = [
                    a - b for a, b in zip(self.counts[TYPE, None], counts, strict=True)
                ]
        self.owners = {
            key: self.random.sample(ENTITIES, min(100, max(counts) if key[1] else self.spread(key, counts)))
            for key, counts in self.counts.items()
        }

    @staticmethod
    def spread(key, counts):
        many = any(word in key[0] for word in ("starring", "property/name", "location"))
        return max(1, max(counts) // (4 if many else 1))

    def value(self, predicate):
        n = next(self.serial)
        if any(word in predicate for word in NUMBERS):
            return f'"{n}.5"^^<{XSD}float>'
        if "Date" in predicate or "dateOf" in predicate:
            return f'"{1000 + n // 336 % 1000}-{n // 28 % 12 + 1:02}-{n % 28 + 1:02}"^^<{XSD}date>'
        text = any(word in predicate for word in ("abstract", "comment"))
        if not text and (predicate == TYPE or any(word in predicate for word in LINKS)):
            return f"<{RESOURCE}Linked_page_{n}>"
        return f'"{" ".join(self.random.choices(WORDS, k=80 if text else 3))} {n}"@en'

    def queried(self, key):
        """A new triple for a queried pattern; one link in ten leads to another of the resources."""
        predicate, fixed = key
        pool = self.pools[key]
        taken = {triple[0] for triple in pool}
        subject = self.random.choice([s for s in self.owners[key] if s not in taken] or self.owners[key])
        value = fixed or self.value(predicate)
        if not fixed and value[0] == "<" and predicate != TYPE and self.random.random() < 0.1:
            link = self.random.choice(ENTITIES)
            value = value if (subject, predicate, link) in pool else link
        pool.append((subject, predicate, value))
        return pool[-1]

    def filler(self, subject):
        predicate = self.random.choice(FILLERS)
        self.pools[subject].append((subject, predicate, self.value(predicate)))
        return self.pools[subject][-1]

    def take(self, key):
        pool = self.pools[key]
        return pool.pop(self.random.randrange(len(pool)))

    def first(self, size):
        triples = [self.queried(key) for key, counts in self.counts.items() for _ in range(counts[0])]
        return triples + [self.filler(s) for s in self.random.choices(ENTITIES, k=size - len(triples))]

    def changes(self, steps):
        due = defaultdict(list)
        for key, counts in self.counts.items():
            for day, (before, after) in enumerate(pairwise(counts)):
                for _ in range(abs(after - before)):
                    due[int((day + self.random.random()) * len(steps) / 88)].append((key, after - before))
            for _ in range(self.spare[key]):
                due[self.random.randrange(len(steps))].append((key, 0))
        for n, (add, delete) in enumerate(steps):
            added, deleted = set(), set()
            for key, growth in due[n]:
                had = bool(self.pools[key])
                if growth <= 0 and had:
                    triple = self.take(key)
                    (added.remove if triple in added else deleted.add)(triple)
                if growth > 0 or (growth == 0 and had):
                    triple = self.queried(key)
                    (deleted.remove if triple in deleted else added.add)(triple)
            edited = self.random.choices(ENTITIES, WEIGHTS, k=round(EDITS / len(steps)))
            for subject in self.random.choices(edited, k=max(0, delete - len(deleted))):
                if len(self.pools[subject]) > 1:
                    deleted.add(self.take(subject))
            added.update(self.filler(s) for s in self.random.choices(edited, k=max(0, add - len(added))))
            yield sorted(added), sorted(deleted)


def generate(stats, granularity, seed=2016):
    """Yield (added, deleted) for each version, as triples of N-Triples terms."""
    size, steps = churn(stats, granularity)
    generator = Generator(stats, seed)
    yield generator.first(size), []
    yield from generator.changes(steps)
