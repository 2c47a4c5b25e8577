"""The results as Markdown and as a chart."""

import matplotlib.pyplot as plt

COLOURS = {
    "time-agnostic-library": "#999999",
    "rdflib-timetravel, cold": "#1f77b4",
    "rdflib-timetravel, warm": "#2ca02c",
}
HEADER = (
    "| Workload | Run | Queries | Ours (ms) | Against | Theirs (ms) | Ratio | Requests | Peak heap (MB) | Wrong |\n"
    + "|---" * 10
    + "|"
)


def number(value):
    return (
        "–" if value is None else f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.3g}"
    )


def row(results, workload, run):
    figures = results[workload][run]
    if "ours" not in figures:
        return f"- {workload}, {run}: " + "; ".join(
            f"{name} {number(value)}" for name, value in figures.items()
        )
    ours = figures["ours"]
    rivals = {name: other for name, other in figures.items() if name != "ours"}
    if run == "warm single version" and "cold single version" in results[workload]:
        rivals = {"peer": results[workload]["cold single version"]["peer"], **rivals}  # it has no cache
    lines = []
    for name, other in rivals.items():
        ours_time, their_time = (
            f"{number(side['mean'])} / {number(side['median'])}" for side in (ours, other)
        )
        pairs = [f"{number(ours[key])} / {number(other[key])}" for key in ("requests", "heap", "wrong")]
        cells = [
            workload,
            run,
            str(ours["n"]),
            ours_time,
            name,
            their_time,
            f"{number(other['mean'] / ours['mean'])}x",
            *pairs,
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def markdown(results):
    rows = [row(results, workload, run) for workload, runs in results.items() for run in runs]
    return "\n".join([HEADER, *[r for r in rows if r[0] == "|"], "", *[r for r in rows if r[0] == "-"]])


def chart(results, path):
    """Mean time to answer one pattern at one version."""
    shown = {
        name: runs
        for name, runs in results.items()
        if {"cold single version", "warm single version"} <= runs.keys()
    }
    sides = [
        ("cold single version", "peer"),
        ("cold single version", "ours"),
        ("warm single version", "ours"),
    ]
    figure, axes = plt.subplots(figsize=(8, 3.8), layout="constrained")
    for offset, ((label, colour), (run, side)) in enumerate(zip(COLOURS.items(), sides, strict=True)):
        means = [runs[run][side]["mean"] for runs in shown.values()]
        bars = axes.bar(
            [n + (offset - 1) * 0.28 for n in range(len(shown))], means, 0.26, label=label, color=colour
        )
        axes.bar_label(bars, map(number, means), fontsize=8)
    axes.set_xticks(range(len(shown)), shown)
    axes.set(yscale="log", ylabel="mean ms per query and version (log scale)")
    axes.margins(y=0.15)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)
