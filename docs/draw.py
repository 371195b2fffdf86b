"""Make the manual's figures and tables: python -m docs.draw [NAME...].

A name is that of a recipe, "readme" or "round". With none, it makes all of those. `study:NAME` runs a bundled study,
which is kept in runs/, so that a second call repeats none of its runs.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from pandas import DataFrame

import tieline
from docs.examples import DOCS, RECIPES, scripts, write_files

BLUE = "#1f6fb2"
ORANGE = "#d9822b"
ROUNDS_DRAWN = 3


def recipe(name: str, folder: Path) -> None:
    page = f"recipes/{name}.md"
    write_files(page, folder)
    subprocess.run([sys.executable, "-c", "\n".join(scripts(page))], cwd=folder, check=True, timeout=600)
    shutil.copy(folder / f"{name}.png", DOCS / "recipes")


def readme(folder: Path) -> None:
    tieline.run(tieline.Scenario.load("polish-40-flow", {"runtime": "inline"}), folder)
    tieline.report(folder, figures="png")
    for panel in ("partition", "mismatch-by-time"):
        shutil.copy(folder / "figures" / f"{panel}.png", DOCS / "figures" / f"polish-{panel}.png")


def a_round(folder: Path) -> None:
    result = tieline.run(tieline.Scenario("case118", 4, runtime="inline"))
    labels = list(result.regions["region"])
    figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
    for solve in result.rounds[result.rounds["round"] <= ROUNDS_DRAWN + 1].itertuples():
        row = labels.index(solve.region)
        length_ms = 1000 * (solve.finished_s - solve.started_s)
        ax.barh(row, length_ms, 0.36, 1000 * solve.started_s, color=BLUE, zorder=3)
        ax.text(
            1000 * solve.started_s + length_ms / 2, row, solve.round, color="white", ha="center", va="center_baseline"
        )
    for message in result.messages.query(f"exchange <= {ROUNDS_DRAWN}").itertuples():
        sent = 1000 * message.sent_s, labels.index(message.source)
        delivered = 1000 * message.delivered_s, labels.index(message.target)
        ax.annotate("", delivered, sent, arrowprops={"arrowstyle": "-|>", "color": ORANGE, "shrinkA": 0, "shrinkB": 0})
    for row in range(len(labels)):
        ax.axhline(row, color="grey", linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(labels)), [f"region {label}" for label in labels])
    ax.set(xlabel="Simulated time (ms)", ylim=(len(labels) - 0.5, -0.5))
    ax.spines[["top", "right"]].set_visible(False)
    handles = {
        "a solve, with its round": Patch(color=BLUE),
        "a message": Line2D([], [], color=ORANGE),
        "waiting": Line2D([], [], color="grey", linestyle=":"),
    }
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(DOCS / "figures" / "round.png", dpi=150)


def rounded(value: float) -> str:
    """Large sums keep every dollar, since findings are their differences."""
    return f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def study(name: str) -> None:
    result = tieline.sweep(name, DOCS.parent / "runs" / name, progress=True, report=False)
    counts = result.table[[*result.summary["axes"], "runs", "converged"]]
    table = counts.join(STUDY_COLUMNS.get(name, means)(result))
    table.to_csv(DOCS / "results" / f"{name}.csv", index=False, float_format=rounded, lineterminator="\n")
    if name in STUDY_FIGURES:
        STUDY_FIGURES[name](result).savefig(DOCS / "figures" / f"{name}.png", dpi=150)


def means(result: tieline.StudyResult) -> DataFrame:
    """Of each measure, with its 95 % interval."""
    return result.table.filter(regex="_(mean|low|high)$").dropna(axis="columns", how="all")


def ranges_of_converged_runs(result: tieline.StudyResult) -> DataFrame:
    """For a study in which some seeds fail, so that it has no means."""
    runs = result.runs
    measures = runs[["rounds", "gap_percent"]].where(runs["status"] == "converged")
    ranges = measures.groupby([runs[axis] for axis in result.summary["axes"]], sort=False).agg(["min", "max"])
    return ranges.set_axis(map("_".join, ranges.columns), axis="columns").reset_index(drop=True)


def imbalance(result: tieline.StudyResult) -> Figure:
    """The README's finding. The study's own plot has too many curves for that page."""
    runs = result.runs.query("`timing.deadline` == '5s'")
    figure, axes = plt.subplots(2, 2, figsize=(8, 4.8), sharex=True, sharey="row", layout="constrained")
    looks = {"the schedule": BLUE, "the last solve": ORANGE, "the schedule, and the load stays": "black"}
    for column, (regions, of_size) in zip(axes.T, runs.groupby("partition.regions"), strict=True):
        for ax, measure in zip(column, ("imbalance_mw", "excess_percent"), strict=True):
            for applied, colour in looks.items():
                values = of_size[of_size["applied"] == applied].groupby("network.latency", sort=False)[measure]
                ax.plot(values.mean(), marker="o", markersize=4, color=colour, linewidth=1.2, label=applied)
                ax.fill_between(values.mean().index, values.min(), values.max(), color=colour, alpha=0.15)
            falls = of_size[of_size["applied"] == "the schedule"]
            for kind, words, style in (("old_flows", "held flows", "--"), ("old_dispatch", "the old dispatch", ":")):
                ax.axhline(
                    falls[f"{kind}_{measure}"].mean(), color="grey", linestyle=style, label=f"no message: {words}"
                )
            ax.spines[["top", "right"]].set_visible(False)
        column[0].set(title=f"{regions} regions", yscale="log")
        column[1].set(xlabel="One-way latency")
    axes[0, 0].set(ylabel="Imbalance (MW)")
    axes[1, 0].set(ylabel="Excess cost (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def schedule_age(result: tieline.StudyResult) -> Figure:
    runs = result.runs
    runs[["who", "age"]] = runs["way"].str.split(", ", expand=True)
    per_percent = runs["total_reference_cost"] / (runs["intervals"] * runs["interval_seconds"] / 3600) / 100
    for kind in ("", "old_flows_"):
        runs[f"{kind}mean_excess_cost"] = runs[f"{kind}mean_excess_percent"] * per_percent
    moves, stays = (runs[runs["load"] == load] for load in ("moves", "stays"))
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    titles = {"mean_excess_cost": "Mean excess cost ($/h)", "mean_imbalance_mw": "Mean imbalance (MW)"}
    for ax, (measure, title) in zip(axes, titles.items(), strict=True):
        for who, own in moves.groupby("who", sort=False):
            ax.plot(
                own["age"], own[measure], marker="o", markersize=4, label=who.replace("practice", "today's practice")
            )
        silent = moves[moves["who"] == "flow"]
        ax.plot(silent["age"], silent[f"old_flows_{measure}"], "--", color="grey", label="no message: held flows")
        ax.plot(stays.groupby("age", sort=False)[measure].max(), color="black", linewidth=0.8, label="the load stays")
        ax.set(xlabel="Age of the schedule", ylabel=title)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set(yscale="log")
    axes[1].set(ylim=(0, None))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


STUDY_COLUMNS = {"paper-line-limits": ranges_of_converged_runs}
STUDY_FIGURES = {"imbalance": imbalance, "schedule-age": schedule_age}
OTHERS = {"readme": readme, "round": a_round}

if __name__ == "__main__":
    for wanted in sys.argv[1:] or [*RECIPES, *OTHERS]:
        with tempfile.TemporaryDirectory() as scratch:
            if wanted.startswith("study:"):
                study(wanted.removeprefix("study:"))
            elif wanted in OTHERS:
                OTHERS[wanted](Path(scratch))
            else:
                recipe(wanted, Path(scratch))
