"""Write the pages that are made from the code, and a recipe's notebook: python -m docs.reference."""

import argparse
import dataclasses
import json
import typing
from pathlib import Path

from docs.examples import notebook
from docs.python_reference import python_reference
from tieline.agents.hosts.interface import RuntimeSection
from tieline.agents.keys import Section
from tieline.agents.methods.catalogue import METHODS
from tieline.agents.telemetry import OutputSection
from tieline.cli import _parser
from tieline.scenarios.operators.interconnection import Interconnection, RegionEntry, TieEntry
from tieline.scenarios.operators.own_files import OperatorKeys
from tieline.scenarios.outputs.summary import MEASURES, RUN_COLUMNS, RUNS_COUNTED, STATUSES, SUMMARY
from tieline.scenarios.outputs.tables import CURVE, TABLES
from tieline.scenarios.planning.attachments import AttachEntry
from tieline.scenarios.planning.constraints import ConstraintEntry
from tieline.scenarios.planning.couplings import BatteryEntry
from tieline.scenarios.planning.filters import FilterEntry
from tieline.scenarios.planning.links import LinkKeys, OutageEntry, Selection
from tieline.scenarios.planning.partition_request import PartitionSection
from tieline.scenarios.planning.posing import GridSection
from tieline.scenarios.planning.series import SeriesEvent, SeriesSection
from tieline.scenarios.planning.settings import MethodSection, Settings
from tieline.scenarios.planning.timing import Crash, TimingSection
from tieline.scenarios.planning.topology import NetworkSection
from tieline.scenarios.studies.design import StudyKeys
from tieline.scenarios.studies.requirement import Requirement


def _table(header: str, rows: list[list[str]]) -> str:
    names = header.split(", ")
    return "".join(
        f"| {' | '.join(c.replace('|', chr(92) + '|') for c in row)} |\n"
        for row in [names, ["---"] * len(names), *rows]
    )


def _shown(default: float | str) -> str:
    return json.dumps(default) if isinstance(default, bool | str) else f"{default:g}"


def _keys(title: str, section: type[Section], intro: str = "", without: type[Section] = Section) -> str:
    rows = []
    for name, key in section.declared.items():
        if key.description and name not in without.declared:
            default = (
                "required" if key.default is ... else "" if key.default is None else f"`{json.dumps(key.default)}`"
            )
            choices = typing.get_args(key.kind) if typing.get_origin(key.kind) is typing.Literal else ()
            one_of = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
            rows.append([f"`{name}`", default, key.description + one_of])
    return f"## {title}\n\n" + (f"{intro}\n\n" if intro else "") + _table("key, default, meaning", rows)


def scenario_keys() -> str:
    own = [
        [
            f"`{name}`",
            ", ".join(
                f"`{key}`" if value is None else f"`{key} = {_shown(value)}`"
                for key, value in dataclasses.asdict(method.Settings()).items()
            )
            or "none",
        ]
        for name, method in METHODS.items()
    ]
    selection = "Also takes the keys that choose links."
    each_kind = "Each kind adds keys of its own, which [filters.md](filters.md) lists."
    return "\n".join(
        [
            "# Scenario and study keys\n\nThese are all the keys of a scenario file. Files may start with"
            " `format = 1`.\nA stored scenario also has `tieline`, the release that wrote it, by which later releases"
            " repeat its numbers.\n"
            "Durations take `ns`, `us`, `ms`, `s`, `min` or `h`; rates `bit/s` or `bps` and sizes `B`,"
            " each with `k`, `M` or `G`.\nPaths start from the file's folder. `--set"
            " section.key=value` changes any key, and `tieline list keys WORD` finds one.\n",
            _keys("Top level", Settings),
            _keys("[grid]", GridSection),
            _keys("[[grid.attach]]", AttachEntry, "[feeders.md](feeders.md) explains them."),
            _keys("[[grid.constraints]]", ConstraintEntry, "[constraints.md](constraints.md) explains them."),
            _keys("[[grid.storage]]", BatteryEntry, "[periods.md](periods.md#batteries) explains them."),
            _keys("[partition]", PartitionSection),
            _keys("[method]", MethodSection),
            "Each method adds keys of its own, which [the mathematics](methods.md) explains.\n",
            _table("method, keys and defaults", own),
            _keys("[timing]", TimingSection),
            _keys("[[timing.crashes]]", Crash),
            _keys("[network]", NetworkSection, "Also takes the link keys.", LinkKeys),
            _keys("Link keys", LinkKeys, "The profile's values come before these defaults."),
            _keys(
                "Keys that choose links",
                Selection,
                "`[[network.links]]` takes these and link keys. None means all.",
            ),
            _keys("[[network.outages]]", OutageEntry, selection, Selection),
            _keys("[[filters]]", FilterEntry, f"{selection} {each_kind}", Selection),
            _keys("[series]", SeriesSection, "[series.md](series.md#the-load-file) describes the file."),
            _keys("[[series.events]]", SeriesEvent),
            _keys("[runtime]", RuntimeSection),
            _keys("[output]", OutputSection),
            _keys("A study file", StudyKeys),
            _keys("A study's [requirement]", Requirement),
            _keys("interconnection.toml", Interconnection, "The [public file](operator-files.md) of operators."),
            _keys("Its [[regions]]", RegionEntry),
            _keys("Its ties", TieEntry),
            _keys("operator.toml", OperatorKeys, "An operator's [own file](operator-files.md#4-write-your-own-file)."),
        ]
    )


def _runs_counted() -> str:
    lines = ["| measures | the runs that give them |", "| --- | --- |"]
    for which in dict.fromkeys(RUNS_COUNTED.values()):
        names = ", ".join(f"`{name}`" for name in MEASURES if RUNS_COUNTED[name] == which)
        lines.append(f"| {names} | {which} |")
    return "\n".join(lines) + "\n"


def outputs() -> str:
    def described(title: str, kind: str, entries: dict[str, typing.Any]) -> str:
        rows = [[f"`{name}`", declared.meaning] for name, declared in entries.items()]
        return f"## {title}\n\n" + _table(f"{kind}, meaning", rows)

    return "\n".join(
        [
            "# Outputs\n\nThis page describes format 1 of tieline's folders. "
            "The [glossary](glossary.md) explains the terms.\n\n"
            "A run folder holds `summary.json`, `scenario.toml` (every default filled in; running"
            " it repeats the run),\n"
            "`inputs/` (copies of the user's own files), `solution.m`, `report.html` and the tables\n"
            "below. In Python each table is a data frame of the same name on the result. `solve` and `partition` give\n"
            "the keys and tables that apply. A text cell that starts with `=`, `+`, `-` or `@` gets"
            " an apostrophe before\n"
            "it, so that a spreadsheet shows it as text; tieline removes that when it reads the file.\n\n"
            "For a [joined grid](feeders.md) or a [PyPSA network](pypsa.md), the tables of buses, generators, branches "
            "and DC lines end in a column `name`.\n"
            "A run on a real network [leaves some figures out](real-network.md#what-the-results-hold), and adds "
            "`traces/`.\n",
            described("Statuses", "status", STATUSES),
            described("summary.json", "key", SUMMARY),
            *(described(f"{name}.csv", "column", table.columns) for name, table in TABLES.items()),
            "## A study folder\n\nIt holds `summary.json`, `study.toml`, `report.html`, each run's"
            " summary in `runs/`, and two"
            " tables.\nBoth start with a column for each varied key.\n\n"
            f"`runs.csv` then has {', '.join(f'`{name}`' for name in RUN_COLUMNS)} and every measure.\n"
            "Runs with the same partition have the same "
            "`partition_id`,\nand runs that differ in nothing but wall times have the same `outcome_id`.\n"
            "The summary's `reused` counts the runs that the latest sweep found in the folder.\n\n"
            "`table.csv` has `runs`, `distinct_runs`, `distinct_partitions`, "
            "`converged`, `converged_share`, `not_converged` (the other"
            " statuses, counted), and for\n"
            "each of the study's measures `_mean`, `_low` and `_high`: the mean and its "
            "[confidence interval](studies.md#confidence-intervals).\n"
            "`not_optimal` counts the converged runs that did not reach the "
            "optimum,\nand `remedy` says what to try. "
            "`not_balanced` counts those whose `power_flow` is not `solved`.\n"
            "Each measure's `_runs` counts the runs that give it, and its `_distinct` the samples among them.\n"
            "Unless all of a combination's runs give a measure, its mean is empty.\n\n"
            f"{_runs_counted()}\n"
            "With a requirement, `requirement.csv` has each value tried, with `runs`, `distinct`, `met`, `share`, "
            "`share_low` and\n"
            "`share_high`, and the summary has the [findings](requirements.md).\n\n"
            "An axis of quantities such as `20ms` has its numbers beside it, in a column that ends in `_s`, "
            "`_bits_per_s`,\n`_bytes` or `_share`. `curves.csv` holds at most 400 points of each combination's run "
            "with the first seed:\n"
            f"{', '.join(f'`{name}`' for name in CURVE)}. "
            "`bytes_sent` counts what was sent before that point.\n",
            "## A comparison folder\n\n"
            "It holds `summary.json`, `report.html`, `figures/`, `table.csv` with each run's "
            "outcome, `settings.csv` with the keys\nthat differ, and `curves.csv` as in a study. "
            "A series has no curves. Its rows are in\n"
            "`intervals.csv`, and `table.csv` has its totals, with `used_seconds`, the sum of its `used_s`.\n",
        ]
    )


def _argument(action: argparse.Action) -> list[str]:
    value = action.metavar or (", ".join(action.choices) if action.choices else action.dest.upper())
    spelt = " ".join([*action.option_strings, *([] if action.nargs == 0 else [value])])
    return [f"`{spelt}`", action.help.replace("%%", "%")]


def commands() -> str:
    parser = _parser()
    parts = [f"# Commands\n\n{parser.epilog} `tieline COMMAND --help` prints the same as this page.\n"]
    subcommands = next(action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in subcommands.choices.items():
        actions = sorted(command._actions, key=lambda action: bool(action.option_strings))
        rows = [_argument(action) for action in actions if action.dest != "help"]
        summary = command.description[0].upper() + command.description[1:]
        parts.append(f"## tieline {name}\n\n{summary}.\n\n{_table('argument, meaning', rows)}")
    return "\n".join(parts)


PAGES = {
    "commands.md": commands,
    "python.md": python_reference,
    "scenario-keys.md": scenario_keys,
    "outputs.md": outputs,
    "recipes/delay.ipynb": lambda: notebook("recipes/delay.md"),
}

if __name__ == "__main__":
    for page, write in PAGES.items():
        (Path(__file__).parent / page).write_text(write(), encoding="utf-8")
