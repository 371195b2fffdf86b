"""The saved output of `ping`, read by the shape of its lines, which is the same in every language.

Linux, macOS and the BSDs number their probes, so a gap in the numbers is a loss. Windows numbers nothing and
prints one line for each probe.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

MAX_PROBES = 10_000_000
WRAP = 2**16  # of the sequence number
LATEST_REPLY = 100  # a number this far behind belongs to a new run, and not to a late reply

_SEQUENCE = re.compile(r"(?:\b|_)(?:seq|req)\w*[= ](\d+)")
_HOPS = re.compile(r"(?:ttl|hlim)\s*=\s*\d+", re.IGNORECASE)
_ADDRESS = re.compile(r"\b\d{1,3}(?:\.\d{1,3}){3}\b|::|(?:\b[0-9a-f]{1,4}:){7}", re.IGNORECASE)
_FIELD = re.compile(r"[=<]\s*(\d+(?:[.,]\d+)?)\s*([^\s\d.,=<]*)")
_TOTALS = re.compile(r"(\d+) [^\d,=]+, (\d+) [^\d,=]+,.*%")  # sent, received and the share lost
_WINDOWS_TOTALS = re.compile(r"=\s*(\d+)[^=]*=\s*\d+[^=]*=\s*\d+(?:\s*\(|\s*$)")  # sent, received, lost
_LETTER = re.compile(r"[A-Za-z]|[^\x00-\x7f]")
_SECONDS = {"us": 1e-6, "usec": 1e-6, "\u00b5s": 1e-6, "s": 1.0, "sec": 1.0}  # else milliseconds, in any script

Warn = Callable[[str], None]


def _round_trip_s(line: str) -> float | None:
    """A reply names its sender, its hops or its number, and its last other field is a number with a unit."""
    if not (_HOPS.search(line) or _SEQUENCE.search(line) or _ADDRESS.search(line)):
        return None
    fields = _FIELD.findall(_SEQUENCE.sub("", _HOPS.sub("", line)))
    if not fields or not fields[-1][1]:
        return None
    return float(fields[-1][0].replace(",", ".")) * _SECONDS.get(fields[-1][1], 1e-3)


def is_ping(text: str) -> bool:
    return any(_round_trip_s(line) is not None for line in text.split("\n") if "=" in line or "<" in line)


def probes(text: str, warn: Warn) -> list[float]:
    """Round trips in seconds, of every run in the file."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not _SEQUENCE.search(text):
        return _unnumbered(lines, warn)
    found: list[float] = []
    for run in _runs(lines):
        found += run.probes(warn)[: MAX_PROBES - len(found)]
    return found


@dataclass
class _Run:
    has_header: bool = False
    seen: dict[int, float] = field(default_factory=dict)  # by sequence number, unwrapped
    latest: int = 0
    totals: tuple[int, int, int] | None = None  # its line, and the probes sent and received
    counts_from_zero: bool = False

    def unwrapped(self, number: int) -> int:
        return self.latest + (number - self.latest + WRAP // 2) % WRAP - WRAP // 2 if self.seen else number

    def has_ended_before(self, number: int, line: str) -> bool:
        """For runs appended with nothing between them. Not every `ping` marks a duplicate with an exclamation mark."""
        at = self.unwrapped(number)
        if number <= 1 and at > self.latest + LATEST_REPLY:
            return True
        is_repeated = math.isfinite(self.seen.get(at, math.inf)) and "!" not in line
        return at < self.latest - LATEST_REPLY or (is_repeated and at == min(self.seen) < self.latest)

    def add(self, number: int, round_trip_s: float | None) -> None:
        at = self.unwrapped(number)
        self.latest = max(at, self.latest) if self.seen else at
        if self.seen.get(at, math.inf) == math.inf:
            self.seen[at] = math.inf if round_trip_s is None else round_trip_s

    def probes(self, warn: Warn) -> list[float]:
        """The totals may be of a longer run than the file shows, so they only say where the run ended."""
        line, sent, received = self.totals or (0, 0, 0)
        if not self.seen:
            return [] if received else [math.inf] * min(sent, MAX_PROBES)
        replies = sum(map(math.isfinite, self.seen.values()))
        first = min(self.seen)
        last = self.latest
        base = 0 if self.counts_from_zero or first == 0 else 1
        if self.has_header or (self.totals and received == replies):
            first = min(first, base)
        if self.totals and received == replies:
            last = max(last, base + sent - 1)
        elif self.totals:
            last += min(max(self.unwrapped((base + sent - 1) % WRAP) - last, 0), max(sent - received, 0))
        if self.has_header and received > replies:
            warn(f"line {line}: ping counts {received:,} replies, but the file has {replies:,}; the rest count as lost")
        return [self.seen.get(at, math.inf) for at in range(first, min(last + 1, first + MAX_PROBES))]


def numbered(replies: Iterable[tuple[int, float]]) -> list[float]:
    """Every probe, from the sequence numbers and the delays of those that were logged."""
    runs = [_Run()]
    for number, delay_s in replies:
        if runs[-1].seen and runs[-1].has_ended_before(number, ""):
            runs.append(_Run())
        runs[-1].add(number, delay_s)
    return list(itertools.islice(itertools.chain.from_iterable(run.probes(lambda _: None) for run in runs), MAX_PROBES))


def _runs(lines: list[tuple[int, str]]) -> Iterator[_Run]:
    run = _Run()
    for at, line in lines:
        if sequence := _SEQUENCE.search(line):
            if run.seen and run.has_ended_before(int(sequence[1]), line):
                yield run
                run = _Run()
            run.add(int(sequence[1]), _round_trip_s(line))
        elif totals := _TOTALS.search(line):
            run.totals = (at, int(totals[1]), int(totals[2]))
            run.counts_from_zero = "packets received" in line
            yield run
            run = _Run()
        elif re.search(r"\bPING6?\b", line):
            yield run
            # Only macOS and the BSDs put a colon before the size, and they count from zero.
            run = _Run(has_header=True, counts_from_zero="): " in line)
    yield run


def _is_heading(line: str) -> bool:
    return line.endswith((":", "\uff1a"))


def _complaints(lines: list[tuple[int, str]]) -> set[int]:
    """The lines that stand for a lost probe: words among the replies that are no heading, line of totals or prompt."""
    found: set[int] = set()
    in_run = True
    has_begun = False
    for at, line in lines:
        if _round_trip_s(line) is not None:
            in_run = True
            has_begun = True
        elif _is_heading(line):
            if not has_begun and re.search(r"\s32\s", line):
                found.clear()  # what came before was the shell's
            in_run = bool(_ADDRESS.search(line) or re.search(r"\s32\s", line))
            has_begun = True
        elif re.search("[=%>]", line):
            in_run = False
        elif in_run and len(_LETTER.findall(line)) > 3 and not re.match(r"#|(Control|Ctrl|STRG)[-+]", line):
            found.add(at)
    # After interim totals the run goes on with no heading.
    texts = {line for at, line in lines if at in found}
    return {at for at, line in lines if line in texts}


def _unnumbered(lines: list[tuple[int, str]], warn: Warn) -> list[float]:
    complaints = _complaints(lines)
    found = list[float]()
    counted = 0
    for at, line in lines:
        round_trip_s = math.inf if at in complaints else _round_trip_s(line)
        if round_trip_s is not None:
            found.append(round_trip_s)
        elif totals := _WINDOWS_TOTALS.search(line):
            if len(found) - counted > int(totals[1]):
                warn(f"line {at}: ping counts {totals[1]} probes, but {len(found) - counted} lines look like one")
            counted = len(found)
    return found
