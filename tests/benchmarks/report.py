"""The accumulated results as Markdown tables and as a chart.

A ratio is always between two contenders of one measurement, who took turns on the same queries. Where a
pair has been measured more than once, the latest counts.
"""

from matplotlib.figure import Figure

WORKLOADS = {
    "daily": "Daily look-alike",
    "hourly": "Hourly look-alike",
    "instant": "Instant look-alike",
    "schemaorg-commits": "schema.org",
    "occ-2018": "Corpus",
    "works": "Works",
}
ROWS = {
    "version": "one version",
    "delta": "one delta",
    "versions": "across versions",
    "entity": "one entity",
    "entity-kept": "one entity, on a kept connection",
    "warm-version": "one pattern",
    "warm-triples": "`triples()`",
    "warm-joins": "joins",
    "iri": "a join from an IRI",
    "literal": "one row by a literal",
    "backward": "one row by a backward link",
    "show": "a second `show` on files",
    "iterate": "a whole version",
}
COLD = ["version", "delta", "versions", "joins", "entity", "entity-kept"]
WARM = ["warm-version", "warm-joins", "warm-triples"]
CONVERSIONS = ["convert changesets", "convert full copies"]
RIVALS = {"peer": "Peer", "rdflib": "rdflib", "live": "Live"}
#: The bars of the chart: each contender's label and colour.
BARS = {
    "peer": ("time-agnostic-library", "#999999"),
    "live": ("ours, live", "#1f77b4"),
    "index": ("ours, indexed", "#2ca02c"),
    "index, triples()": ("ours, indexed, triples()", "#98df8a"),
}
#: A row is marked if it takes more than this many times as long as in the earlier checkout.
SLOWER = 1.1


def number(value):
    if value is None:
        return "–"
    if value >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.3g}"


def times(figures):
    return f"{number(figures['mean'])} / {number(figures['median'])}"


def ratio(figures, base, key="mean"):
    return f"{number(figures[key] / base[key])}x"


def workload_label(measurement):
    name = measurement["workload"]
    if name.startswith("works-"):
        return f"{int(name.removeprefix('works-')):,} works"
    return WORKLOADS.get(name, name)


def labels(measurement):
    return [workload_label(measurement), ROWS.get(measurement["row"], measurement["row"])]


def latest(measurements, *names):
    """For each workload and row, the last measurement that has all of the named contenders."""
    found = {}
    for measurement in measurements:
        if measurement["contenders"].keys() >= set(names):
            found[measurement["workload"], measurement["row"]] = measurement
    return list(found.values())


def table(title, header, lines):
    if not lines:
        return ""
    rendered = [f"| {' | '.join(cells)} |" for cells in [header, *lines]]
    rendered.insert(1, "|---" * len(header) + "|")
    return f"### {title}\n\n" + "\n".join(rendered) + "\n\n"


def comparison(title, measurements, rows, name, rival, costs=False):
    """One contender against another. With `costs`, their requests and heap are shown too."""
    header = ["Workload", "Run", "Queries", "Rows", "Ours (ms)", f"{RIVALS[rival]} (ms)", "Ratio"]
    if costs:
        header += ["Requests", "Heap (MB)"]
    lines = []
    for measurement in latest(measurements, name, rival):
        if measurement["row"] in rows:
            ours, theirs = measurement["contenders"][name], measurement["contenders"][rival]
            cells = [*labels(measurement), number(measurement["queries"]), number(measurement["rows"])]
            cells += [times(ours), times(theirs), ratio(theirs, ours)]
            if costs:
                cells += [f"{number(ours[key])} / {number(theirs[key])}" for key in ("requests", "heap")]
            lines.append(cells)
    return table(title, header, lines)


def growth(measurements):
    """Each size against the smallest that took turns with it."""
    series = {}
    for measurement in measurements:
        if measurement["workload"] == "works":
            measured = {}
            for name, figures in measurement["contenders"].items():
                way, size = name.split(" at ")
                measured.setdefault((measurement["row"], way), {})[size] = figures
            series.update(measured)
    lines = []
    for (row, way), by_size in series.items():
        if way == "earlier":
            continue
        smallest = next(iter(by_size.values()))
        for size, figures in by_size.items():
            cells = [
                ROWS[row],
                way,
                size,
                times(figures),
                ratio(figures, smallest),
                number(figures["requests"]),
            ]
            memory = "–"
            if figures["rss"]:
                memory = f"{number(figures['rss'])} ({ratio(figures, smallest, 'rss')})"
            lines.append([*cells, memory])
    header = ["Question", "Read", "Entities", "Time (ms)", "Growth", "Requests", "Peak RSS (MB)"]
    return table("Growth", header, lines)


def builds(measurements):
    lines = []
    for measurement in latest(measurements, "index"):
        if "index_bytes" in measurement:
            ours, earlier = measurement["contenders"]["index"], measurement["contenders"].get("earlier")
            against = "–"
            if earlier:
                against = f"{number(earlier['mean'] / 1000)} ({ratio(ours, earlier)})"
            size = measurement["index_bytes"]
            cells = [*labels(measurement), number(ours["mean"] / 1000), against, number(ours["rss"])]
            lines.append([*cells, number(size / 1e6), f"{size / measurement['nquads_bytes']:.0%}"])
    header = [
        "Workload",
        "Run",
        "Time (s)",
        "Earlier opening (s)",
        "Peak RSS (MB)",
        "Size (MB)",
        "Of N-Quads",
    ]
    return table("Building an index", header, lines)


def catching_up(measurements):
    lines = []
    for measurement in latest(measurements, "catching up", "build"):
        ours = measurement["contenders"]["catching up"]["mean"]
        build = measurement["contenders"]["build"]["mean"]
        cells = [workload_label(measurement), number(measurement["rows"]), number(ours / 1000)]
        lines.append([*cells, number(build / 1000), f"{ours / build:.1%}"])
    return table("Catching up", ["Workload", "Changes", "Time (s)", "A build (s)", "Share"], lines)


def against_earlier(measurements):
    lines = {}
    for measurement in measurements:
        contenders = measurement["contenders"]
        for name, ours in contenders.items():
            earlier = contenders.get(name.replace("live", "earlier"))
            if name.startswith("live") and earlier:
                workload, run = labels(measurement)
                run += name.removeprefix("live")
                if measurement["row"] in WARM:
                    run = f"warm, {run}"
                mark = "**slower**" if ours["mean"] > SLOWER * earlier["mean"] else ""
                cells = [number(measurement["queries"]), times(ours), times(earlier), ratio(ours, earlier)]
                lines[workload, run] = [workload, run, *cells, mark]
    header = ["Workload", "Run", "Queries", "Ours (ms)", "Earlier (ms)", "Our time over its", ""]
    return table("Against the earlier checkout", header, list(lines.values()))


def wrong_answers(measurements):
    latest_counts = {}
    for measurement in measurements:
        for name, figures in measurement["contenders"].items():
            latest_counts[measurement["workload"], measurement["row"], name] = figures["wrong"]
    lines = [[*key, str(wrong)] for key, wrong in latest_counts.items() if wrong]
    found = table("Wrong answers", ["Workload", "Run", "Contender", "Wrong"], lines)
    return found or "Every answer was checked, and none was wrong.\n\n"


def markdown(results):
    parts = []
    for server in dict.fromkeys(measurement["server"] for measurement in results):
        found = [measurement for measurement in results if measurement["server"] == server]
        parts += [
            f"## On {server.capitalize()}\n\n",
            comparison("Cold, live", found, COLD, "live", "peer", costs=True),
            comparison("Cold, through an index", found, COLD, "index", "peer", costs=True),
            comparison("Cold SPARQL, native, through an index", found, COLD, "index, native", "peer"),
            comparison("Cold `triples()`, through an index", found, COLD, "index, triples()", "peer"),
            comparison("Warm, live", found, WARM, "live", "rdflib"),
            comparison("Warm, through an index", found, WARM, "index", "rdflib"),
            comparison("An index against live reads", found, [*COLD, "iterate"], "index", "live"),
            growth(found),
            builds(found),
            catching_up(found),
            comparison("Converting", found, CONVERSIONS, "live", "peer"),
            against_earlier(found),
            wrong_answers(found),
        ]
    return "".join(parts)


def chart(results, server, path):
    """The mean time for one pattern at one version, cold. Each workload's bars are from one measurement."""
    found = [result for result in results if result["server"] == server and result["row"] == "version"]
    shown = latest(found, *BARS)
    if not shown:
        raise SystemExit(
            "The chart needs a run of the row `version` with the contenders peer, live and index."
        )
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes = figure.subplots()
    width = 0.85 / len(BARS)
    for position, (name, (label, colour)) in enumerate(BARS.items()):
        offset = (position - (len(BARS) - 1) / 2) * width
        means = [measurement["contenders"][name]["mean"] for measurement in shown]
        bars = axes.bar(
            [n + offset for n in range(len(shown))], means, width * 0.9, label=label, color=colour
        )
        axes.bar_label(bars, map(number, means), fontsize=8)
    axes.set_xticks(range(len(shown)), map(workload_label, shown))
    axes.set(yscale="log", ylabel="mean ms per cold query (log scale)")
    axes.margins(y=0.15)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(BARS), frameon=False)
    figure.savefig(path, dpi=130)
