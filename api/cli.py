"""The command line. It imports the rest only once the arguments are parsed, so that help is instant."""

import argparse
import contextlib
import io
import json
import os
import sys
import time
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

import tieline
from tieline.scenarios import signals, wall_clock

_FLAGS = ("case", "regions", "method", "network", "runtime", "seed")
_KINDS = ("cases", "scenarios", "studies", "profiles", "methods", "keys")
_FIGURES = ("svg", "png", "pdf")


class _Unbreakable:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._ignoring_a_closed_pipe():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._ignoring_a_closed_pipe():
            self._stream.flush()

    @contextlib.contextmanager
    def _ignoring_a_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextlib.contextmanager
def surviving_closed_pipes() -> Iterator[None]:
    with contextlib.redirect_stdout(_Unbreakable(sys.stdout)), contextlib.redirect_stderr(_Unbreakable(sys.stderr)):
        try:
            yield
        finally:
            sys.stdout.flush()


def _plural(kind: str) -> str:
    return next((known for known in _KINDS if known[:4].rstrip("s") == kind.lower()[:4].rstrip("s")), kind)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tieline",
        description="Distributed AC optimal power flow over a simulated or a real communication network.",
        epilog="Exit status: 0 converged, 1 ran and did not converge, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"tieline {version('tieline')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, out: str = "", has_keys: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if out and has_keys:
            sub.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="change a key")
        if out:
            sub.add_argument("--out", type=Path, metavar=out, help="where to write")
            sub.add_argument("--overwrite", action="store_true", help="replace earlier results there")
            sub.add_argument("--json", action="store_true", help="print only the summary, as JSON")
        return sub

    run = command("run", "solve a case by regions that talk over a network", "DIR")
    run.add_argument("scenario", nargs="?", metavar="SCENARIO", help="a TOML file or a bundled name")
    run.add_argument("--case", help="a case file or name")
    run.add_argument("--regions", type=int, metavar="K", help="how many regions")
    run.add_argument("--method", help="flow, tree, paper, admm, atc, app, central or module:Class")
    run.add_argument(
        "--network", metavar="PROFILE", help="a profile file, a bundled name, or real for TCP between the actors"
    )
    run.add_argument("--latency", metavar="TIME", help="the mean one-way delay, such as 50ms")
    run.add_argument("--loss", metavar="SHARE", help="the share of packets lost, such as 2%% or 0.02")
    run.add_argument("--runtime", choices=("ray", "inline"), help="regions as Ray actors, or all in this process")
    run.add_argument("--seed", type=int, metavar="N", help="fixes the partition and the network's random draws")
    run.add_argument("--watch", action="store_true", help="serve a live page on this machine")
    run.add_argument("--resume", type=Path, metavar="DIR", help="go on with a killed or interrupted run")
    solve = command("solve", "find the central optimum", "DIR")
    solve.add_argument("case", metavar="CASE", help="a case file or name, or a scenario file")
    partition = command("partition", "divide a case into regions", "FILE.csv")
    partition.add_argument("case", metavar="CASE", help="a case file or name, or a scenario file")
    partition.add_argument("--regions", type=int, metavar="K", help="how many regions")
    sweep = command("sweep", "run a study; run it again to go on after a kill", "DIR")
    sweep.add_argument("study", metavar="STUDY", help="a TOML file or a bundled name")
    sweep.add_argument("--workers", type=int, metavar="N", help="runs at a time (default: every CPU)")
    split = command("split", "write a folder for each region, for operators who run alone on a testbed")
    split.add_argument("scenario", metavar="SCENARIO", help="a TOML file or a bundled name")
    split.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="change a key")
    split.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    split.add_argument(
        "--address",
        action="append",
        default=[],
        metavar="LABEL=HOST:PORT",
        help="one for each region (default: loopback)",
    )
    split.add_argument("--overwrite", action="store_true", help="replace earlier folders there, with their keys")
    key = command("key", "make an operator's private key, and the certificate to hand over")
    key.add_argument("folder", type=Path, metavar="FOLDER", help="the operator's folder")
    key.add_argument("--overwrite", action="store_true", help="replace its key")
    operate = command("operate", "run one operator's region, with only its own data", "DIR", has_keys=False)
    operate.add_argument("folder", type=Path, metavar="FOLDER", help="the operator's folder")
    operate.add_argument("--check", action="store_true", help="test the files and the connections, and solve nothing")
    operate.add_argument("--wait", metavar="TIME", help="give up if the region can do nothing for this long")
    merge = command("merge", "join all operators' results, with the independent check", "DIR", has_keys=False)
    merge.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="each operator's folder of results")
    for job in (run, sweep, operate, merge):
        job.add_argument("--no-report", action="store_true", help="write no report.html; 'tieline report' can, later")
    compare = command("compare", "put several runs' convergence on shared axes")
    compare.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a run's folder")
    compare.add_argument("--labels", nargs="+", metavar="LABEL", help="one for each run (default: what sets it apart)")
    compare.add_argument("--figures", choices=_FIGURES, default="pdf", help="the kind of figure files (default: pdf)")
    compare.add_argument("--out", type=Path, metavar="DIR", help="where to write")
    compare.add_argument("--overwrite", action="store_true", help="replace an earlier comparison there")
    report = command("report", "write report.html for a run, study or comparison folder")
    report.add_argument("folder", type=Path, metavar="DIR", help="that folder")
    report.add_argument("--figures", choices=_FIGURES, help="also write each panel as a file, with its numbers")
    catalogue = command("list", "list cases, scenarios, studies, profiles, methods or a scenario's keys")
    catalogue.add_argument(
        "kind", nargs="?", type=_plural, choices=_KINDS, metavar="KIND", help=f"only these: {', '.join(_KINDS)}"
    )
    catalogue.add_argument("words", nargs="*", metavar="WORD", help="with 'keys': only those that mention it")
    return parser


def _changes(arguments: argparse.Namespace) -> dict[str, Any]:
    changes = {flag: value for flag in _FLAGS if (value := getattr(arguments, flag, None)) is not None}
    shortcuts = [f"network.{flag}={value}" for flag in ("latency", "loss") if (value := getattr(arguments, flag, None))]
    for setting in [*shortcuts, *arguments.set]:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise tieline.InputError(f"--set {setting}: write it as section.key=value")
        try:
            changes[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            changes[key.strip()] = text.strip()
    return changes


def _from_flags(changes: dict[str, Any]) -> "tieline.Scenario":
    """As changes to a bare scenario, so that a flag which has no effect is warned of."""
    case = changes.get("grid.case", changes.get("case"))
    return tieline.Scenario(case).updated(changes)


def _run(arguments: argparse.Namespace, changes: dict[str, Any]) -> "tieline.Result":
    from tieline.scenarios.results.folders import default_folder
    from tieline.scenarios.schema.given import expanded
    from tieline.scenarios.schema.scenario import settings_of

    # The live page ends on a link to the report. Without that page, the report can wait for the verdict.
    shown = {"progress": True, "watch": arguments.watch, "report": arguments.watch and not arguments.no_report}
    if arguments.resume is not None:
        sections = expanded(changes, Path.cwd())
        if arguments.scenario or arguments.out or sections.keys() - {"runtime"}:
            raise tieline.InputError("--resume takes its scenario and folder from DIR; only runtime keys may change")
        return tieline.resume(arguments.resume, runtime=sections.get("runtime"), **shown)
    if arguments.scenario is not None:
        scenario = tieline.Scenario.load(arguments.scenario, changes)
    elif "case" in changes or "grid.case" in changes:
        scenario = _from_flags(changes)
    else:
        raise tieline.InputError("give a scenario, or --case and --regions. Try: tieline run ieee-118")
    out = arguments.out or default_folder(settings_of(scenario).name or "")
    return tieline.run(scenario, out, overwrite=arguments.overwrite, **shown)


def _job(arguments: argparse.Namespace) -> "tieline.Result | tieline.StudyResult":
    from tieline.scenarios.results.folders import default_folder

    out = arguments.out
    overwrite = arguments.overwrite
    if arguments.command == "operate":
        out = out or default_folder(f"region-{arguments.folder.resolve().name}")
        return tieline.operate(
            arguments.folder, out, wait=arguments.wait, overwrite=overwrite, progress=True, report=False
        )
    if arguments.command == "merge":
        return tieline.merge(arguments.runs, out or default_folder("merged"), overwrite=overwrite, report=False)
    changes = _changes(arguments)
    if arguments.command == "run":
        return _run(arguments, changes)
    if arguments.command == "sweep":
        study = tieline.Study.load(arguments.study, changes)
        return tieline.sweep(study, out, workers=arguments.workers, overwrite=overwrite, progress=True, report=False)
    if str(changes.get("case")).endswith(".toml"):
        scenario = tieline.Scenario.load(changes.pop("case"), changes)
    else:
        scenario = tieline.Scenario(**changes)
    job = tieline.solve if arguments.command == "solve" else tieline.partition
    return job(scenario, out=out, overwrite=overwrite)


def _compare(arguments: argparse.Namespace) -> "tieline.Comparison":
    from tieline.scenarios.results.folders import default_folder

    runs = arguments.runs
    if arguments.labels:
        if not len(set(arguments.labels)) == len(arguments.labels) == len(runs):
            raise tieline.InputError(f"--labels: give {len(runs)} different ones, one for each run")
        runs = dict(zip(arguments.labels, runs, strict=True))
    out = arguments.out or default_folder("comparison")
    return tieline.compare(runs, out, figures=arguments.figures, overwrite=arguments.overwrite)


def _split(arguments: argparse.Namespace) -> None:
    addresses: dict[str, str] = {}
    for given in arguments.address:
        label, equals, address = given.rpartition("=")
        if not equals or addresses.setdefault(label.strip(), address) is not address:
            raise tieline.InputError(f"--address {given}: write it as LABEL=HOST:PORT, once for each region")
    scenario = tieline.Scenario.load(arguments.scenario, _changes(arguments))
    kit = tieline.split(scenario, arguments.out, addresses=addresses, overwrite=arguments.overwrite)
    print(f"Written to {arguments.out}, for {len(kit)} operators. The scenario's simulated network is left out.")
    print(f"Start each like this: tieline operate {next(iter(kit.values()))}")


def _check(arguments: argparse.Namespace) -> int:
    unreached = tieline.check_operator(arguments.folder, wait=arguments.wait, progress=True)
    if arguments.json:
        print(json.dumps({"format": 1, "unreached": unreached}, indent=2))
    elif unreached:
        print(f"Not reached: {'; '.join(unreached.values())}. A neighbour must be operating or checking too.")
    else:
        print("The files are in order, and every neighbour has the same settings and ties.")
    return int(bool(unreached))


def _list(only: str | None) -> None:
    from tieline.agents.methods.catalogue import METHODS
    from tieline.dashboards.terminal import print_catalogue
    from tieline.grid.files.reading import named_cases
    from tieline.scenarios.schema.documents import bundled_descriptions

    described = {
        title: bundled_descriptions(kind)
        for title, kind in (("scenarios", "scenario"), ("studies", "study"), ("profiles", "profile"))
    }
    described["methods"] = {name: str(method.__doc__).splitlines()[0] for name, method in METHODS.items()}
    cases = list(named_cases()) if only in (None, "cases") else []
    print_catalogue(cases, {title: entries for title, entries in described.items() if only in (None, title)})


def _list_keys(words: list[str]) -> None:
    from tieline.dashboards.terminal import print_catalogue
    from tieline.scenarios.schema.sections import described_keys

    if not (keys := described_keys(words)):
        raise tieline.InputError(f"no key mentions '{' '.join(words)}'")
    print_catalogue([], {"keys": keys})


def _execute(arguments: argparse.Namespace) -> int:
    if arguments.command == "list" and arguments.kind == "keys":
        _list_keys(arguments.words)
        return 0
    if arguments.command == "list":
        if arguments.words:
            raise tieline.InputError(f"'{arguments.words[0]}': only 'tieline list keys' takes words to look for")
        _list(arguments.kind)
        return 0
    if arguments.command == "report":
        print(tieline.report(arguments.folder, figures=arguments.figures))
        return 0
    if arguments.command == "split":
        _split(arguments)
        return 0
    if arguments.command == "key":
        certificate = tieline.make_key(arguments.folder, overwrite=arguments.overwrite)
        print(f"Hand over {certificate}, and nothing else. The key stays in {arguments.folder / 'private'}.")
        return 0
    if arguments.command == "operate" and arguments.check:
        return _check(arguments)
    from tieline.dashboards.terminal import print_result

    if arguments.command == "compare":
        comparison = _compare(arguments)
        print_result(comparison, comparison.folder)
        _name_report(comparison.folder)
        return 0
    with contextlib.redirect_stdout(sys.stderr):  # a user's method may print
        result = _job(arguments)
    if arguments.json:
        print(json.dumps(result.summary, indent=2))
    else:
        print_result(result, result.folder or arguments.out)
    if arguments.command in ("run", "sweep", "operate", "merge") and not arguments.no_report:
        sys.stdout.flush()
        _report(arguments, result)
    return int(not _succeeded(result))


def _report(arguments: argparse.Namespace, result: "tieline.Result | tieline.StudyResult") -> None:
    from tieline.scenarios.results.folders import writing

    assert result.folder is not None
    if result.summary["kind"] not in ("run", "study", "operator"):
        return
    try:
        if not getattr(arguments, "watch", False):
            with writing(result.folder):
                tieline.report(result.folder)
    except KeyboardInterrupt:
        print(f"tieline: interrupted; to draw the report: tieline report {result.folder}", file=sys.stderr)
        return
    if not arguments.json:
        print(f"With its report, the command took {time.perf_counter() - wall_clock.began():.1f} s.")
        _name_report(result.folder)


def _name_report(folder: Path | None) -> None:
    if folder is not None:
        print(f"Report: {folder / 'report.html'}")


def _succeeded(result: "tieline.Result | tieline.StudyResult") -> bool:
    from tieline.scenarios.outputs.summary import AS_MEANT, SUCCEEDED

    if not isinstance(result, tieline.StudyResult):
        return "status" not in result.summary or result.summary["status"] in SUCCEEDED
    if "requirement" in result.summary:
        return all(finding["limit"] is not None for finding in result.summary["requirement"]["findings"])
    return set(result.runs["status"]) <= set(AS_MEANT)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    # A process that is this command has so far only computed, so its CPU time is the wait.
    began = time.perf_counter() - (time.process_time() if argv is None else 0.0)
    arguments = _parser().parse_args(argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads would spin against the actors
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name may not fit the terminal's encoding
    with warnings.catch_warnings(), surviving_closed_pipes(), signals.not_passed_on(), wall_clock.counting_from(began):
        warnings.filterwarnings("ignore", "the run was interrupted")  # the result says so
        warnings.showwarning = _show_warning
        try:
            return _execute(arguments)
        except KeyboardInterrupt:
            again = "; run the same command to go on" if arguments.command == "sweep" else ""
            print(f"tieline: interrupted{again}", file=sys.stderr)
            if getattr(arguments, "json", False):
                print(json.dumps({"format": 1, "status": "interrupted"}))
            return 1
        except tieline.InputError as error:
            print(f"tieline: error: {error}", file=sys.stderr)
            return 2
