"""The optional table of each value that a region used, as it was computed and as it was received."""

from collections.abc import Iterator

from ...agents.telemetry import Values
from ...grid.case import Array, Case
from ...grid.files.spreadsheets import quoted
from ...network import Message
from .tie_table import tie_element


def value_lines(case: Case, message: Message, tie_numbers: Array, received: Values) -> Iterator[str]:
    computed: Values = message.payload.computed
    names = list(map(quoted, computed.columns))
    ends = f"{quoted(message.source)},{quoted(message.target)}"
    start = f"{message.sent_at:.9f},{message.delivered_at:.9f},{ends},{computed.round}"
    on_purpose = computed.is_changed | received.is_changed
    for number, *row in zip(tie_numbers, computed.rows.tolist(), received.rows.tolist(), on_purpose, strict=True):
        element = tie_element(case, number)
        tie = ",".join(map(str, (element.kind, element.number, *element.buses)))
        for name, ours, theirs, is_changed in zip(names, *row, strict=True):
            yield f"{start},{tie},{name},{ours!r},{theirs!r},{is_changed}\n"
