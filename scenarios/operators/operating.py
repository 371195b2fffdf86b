"""The job `operate`: from an operator's folder to its own results. And the check that solves nothing."""

import contextlib
import errno
import secrets
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from ...agents.hosts.sockets.certificates import Trust
from ...agents.hosts.sockets.joining import allow_open_files, open_listener, reason_of
from ...grid.inputs import InputError
from ...grid.newton.native import COMPILING, object_code
from .. import signals, wall_clock
from ..execution.watchers import Watchers
from ..results import folders, summaries
from ..results.loading import Result, folder_of, read_summary
from ..run import one_thread
from . import own_files, record
from .interconnection import address_in_words
from .keys import read_identity
from .neighbours import Neighbours
from .operation import Operation
from .own_files import OwnFiles, has_operators_results
from .own_grid import OwnGrid
from .own_results import OwnResults
from .presence import Presence
from .record import LEFT_EARLY
from .terms import Terms

CHECK_FOR_S = 30.0


class _Operator:
    """Its files, key and case. Making one raises if any of them is faulty, before a neighbour is called."""

    def __init__(self, folder: Path, watchers: Watchers) -> None:
        self.files = files = OwnFiles.read(folder)
        self._identity = read_identity(folder, files.public.by_number[files.number])
        self.agreed = dict(files.to_agree_on())
        self.grid = OwnGrid(files)
        self.process = secrets.token_hex(8)
        if self.grid.series and self.grid.series.read_in_words:
            watchers.note(f"read {self.grid.series.read_in_words}")
        for warning in self.grid.warnings:
            watchers.note(f"warning: {warning}")

    @contextlib.contextmanager
    def neighbours(self, is_checking: bool) -> Iterator[Neighbours]:
        files = self.files
        entries = {number: files.public.by_number[number] for number in files.public.neighbours_of(files.number)}
        terms = {
            number: Terms(
                process=self.process,
                is_checking=is_checking,
                settings=self.agreed,
                ties=self.grid.tie_data(entry.label),
                first_time=self.grid.first_time,
            )
            for number, entry in entries.items()
        }
        trust = Trust(self._identity, {number: entry.certificate for number, entry in entries.items()})
        allow_open_files(len(entries))
        addresses = {number: entry.address for number, entry in entries.items()}
        sends_only_the_newest = not files.settings.timing.synchronous and not files.settings.method.is_agent
        with self._listener() as listener:
            neighbours = Neighbours(files.number, terms, sends_only_the_newest)
            with neighbours.connecting(listener, trust, addresses):
                yield neighbours

    def _listener(self) -> socket.socket:
        files = self.files
        host, port = address = files.keys.listen or files.public.by_number[files.number].address
        try:
            return open_listener(host, [port])
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                way_on = "is this operator running already?"
            else:
                way_on = f"if that is not this machine's own address, set listen in {own_files.FILE}"
            cause = f"cannot listen at {address_in_words(address)}: {reason_of(error)}; {way_on}"
            raise InputError(f"{files.folder}: region {files.keys.region} {cause}") from None


def check(folder: Path, wait_s: float | None, watchers: Watchers) -> dict[str, str]:
    """Gives why each neighbour that could not be reached was not, by its label. A difference raises."""
    operator = _Operator(folder, watchers)
    files = operator.files
    watchers.note(f"the files of region {files.keys.region} are in order")
    ends_at = time.perf_counter() + (min(files.keys.wait_s, CHECK_FOR_S) if wait_s is None else wait_s)
    with operator.neighbours(is_checking=True) as neighbours:
        presence = Presence(neighbours, files.public.labels, watchers.note)
        while missing := neighbours.links.keys() - neighbours.checked - {one.neighbour for one in neighbours.refusals}:
            presence.say_waiting(presence.missing_in_words(missing))
            if time.perf_counter() > ends_at:
                break
            neighbours.serve(0.05)
        for number in sorted(neighbours.checked):
            watchers.note(f"{presence.regions([number])} is who it says, and has the same settings and ties")
        if neighbours.refusals:
            causes = map(presence.refusal_in_words, neighbours.refusals)
            raise InputError(". ".join(dict.fromkeys(causes)))
        return {files.public.labels[number]: presence.missing_in_words([number]) for number in sorted(missing)}


def _earlier_record(folder: Path, inputs: dict[str, bytes], overwrite: bool) -> record.Record | None:
    """That of this operator's unfinished run in the folder, with which it can go on."""
    if not has_operators_results(folder):
        return None
    if (folder / "summary.json").is_file() and read_summary(folder).get("status") not in LEFT_EARLY:
        return None
    changed = [folder / k for k, v in inputs.items() if not (folder / k).is_file() or (folder / k).read_bytes() != v]
    if not changed:
        return record.Record(folder)
    if not overwrite:
        raise InputError(
            f"{folder}: has an unfinished run that began with another {changed[0].name}. To go on with that run, give "
            "the operator the files in its inputs folder again. With another folder, or with --overwrite, which "
            "deletes that run, the results have only the intervals from now on"
        )
    return None


def operate(folder: Path, result: Result, wait_s: float | None, overwrite: bool, watchers: Watchers) -> None:
    """Fills the result. Bad input and a neighbour's difference raise before anything is written."""
    began = wall_clock.began()
    operator = _Operator(folder, watchers)
    files = operator.files
    out, inputs = folder_of(result), files.portable()
    earlier = _earlier_record(out, inputs, overwrite)
    finished = earlier.finished if earlier and not overwrite else set()
    had_ended = operator.grid.interval_count in finished
    if earlier is None:
        folders.require_free(result.folder, overwrite, "operator's", has_operators_results)
    if files.settings.method.solver == "newton":
        object_code(lambda: watchers.note(COMPILING))
    folders.require_writable(out)
    has_begun = False

    def open_record(begins_anew: bool) -> record.Writer:
        nonlocal has_begun
        if begins_anew and finished:
            raise InputError(
                f"{out}: has {len(finished):,} finished intervals of a run that no neighbour is at work on any more. "
                "The operators can only begin anew: choose another folder, or use --overwrite"
            )
        has_begun = True
        claim.enter_context(folders.claimed(out))
        folders.begin_anew(out, inputs)
        if earlier is None:
            (out / record.FILE).unlink(missing_ok=True)
        return record.Writer(out)

    with contextlib.ExitStack() as claim, signals.asking_to_stop(watchers.ask_to_stop):
        with operator.neighbours(is_checking=False) as neighbours, one_thread():
            operation = Operation(files, operator.grid, neighbours, wait_s or files.keys.wait_s, watchers)
            left_early = operation.run(operator.process, open_record, had_ended)
        if not has_begun:
            open_record(begins_anew=False).close()
        values = OwnResults(files, operator.grid, record.Record(out)).store(out, left_early)
        result.summary = summaries.make_summary("operator", values | {"wall_seconds": time.perf_counter() - began})
        folders.write_json(out / "summary.json", result.summary)
