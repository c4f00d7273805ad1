"""Draws the plots of docs/reference/performance.md. Needs matplotlib.

python plot.py RESULTS.jsonl ../../docs/plots
python plot.py ROUTING.json ../../docs/plots
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

ENGINES = {
    "cedar_us": ("Cedar, one set", "#999999", "s"),
    "no_grouping_us": ("No grouping", "#d55e00", "^"),
    "by_policy_us": ("By policy", "#e69f00", "v"),
    "cedar_sliced_us": ("Cedar, sliced", "#444444", "D"),
    "by_expression_us": ("By expression", "#0072b2", "o"),
}


def plot(
    results: list[dict[str, Any]], workloads: str, title: str, label: str, path: Path
) -> None:
    """One line for each engine, over the workloads whose names match and start with a number."""
    rows = [row for row in results if re.fullmatch(workloads, row["workload"])]
    steps = [re.split(r"\D", row["workload"])[0] for row in rows]
    figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
    for key, (name, colour, marker) in ENGINES.items():
        axes.plot(
            steps, [row[key] for row in rows], label=name, color=colour, marker=marker
        )
    axes.set(title=title, xlabel=label, ylabel="µs a request (log scale)", yscale="log")
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.grid(axis="y", color="#e5e5e5")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.get_layout_engine().set(w_pad=0.2)  # Room for a viewer whose font is wider.
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def plot_routing(networks: list[dict[str, Any]], path: Path) -> None:
    """A group of bars for each size of network, from `bench routing --json`."""
    sizes = sorted({row["nodes"] for row in networks})
    shares = sorted({row["per_supernode"] for row in networks})
    series = [("Flooding all nodes", "flooding_a_query", shares[0])]
    series += [(f"{n:,} nodes a supernode", "messages_a_query", n) for n in shares]
    rows = {(row["nodes"], row["per_supernode"]): row for row in networks}
    colours, width = ["#999999", "#56b4e9", "#0072b2"], 0.8 / len(series)
    figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
    for at, (name, key, share) in enumerate(series):
        bars = axes.bar(
            [group - 0.4 + (at + 0.5) * width for group in range(len(sizes))],
            [rows[size, share][key] for size in sizes],
            width,
            label=name,
            color=colours[at % len(colours)],
        )
        axes.bar_label(bars, fmt="{:,.0f}")
    axes.set_xticks(range(len(sizes)), [f"{size:,} nodes" for size in sizes])
    axes.set(title="One search, simulated", ylabel="Messages (log scale)", yscale="log")
    axes.set_ylim(bottom=1)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=len(series), frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main(source: Path, folder: Path) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "phera"})
    if source.suffix == ".json":
        plot_routing(json.loads(source.read_text())["networks"], folder / "routing.svg")
        return
    results = [json.loads(line) for line in source.read_text().splitlines()]
    plot(
        results,
        r"\d+% equal",
        "5,000 policies of three expressions",
        "Equal policies (%)",
        folder / "equal-policies.svg",
    )
    plot(
        results,
        r"\d+-rule policies",
        "5,000 distinct policies",
        "Rules in each policy",
        folder / "rules-per-policy.svg",
    )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
