"""The public file, the same for all operators: who they are, their ties, and the scenario keys that they share."""

import functools
import re
import ssl
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from ...agents.hosts.sockets.joining import Address
from ...agents.keys import BadKeyError, Section, Unit, key
from ...grid.case import Array
from ...grid.inputs import listing
from ...grid.model import components
from ...partitioning.partition import MAX_REGIONS, Partition
from ..key_types import Name

FILE = "interconnection.toml"
USUAL_PORT = 29500
_ADDRESS = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9](?:[A-Za-z0-9_-]|\.(?!\.))*))(?::([0-9]{1,5}))?")


def address_of(written: Any) -> Address:
    found = _ADDRESS.fullmatch(str(written).strip())
    port = int(found[3] or USUAL_PORT) if found else 0
    if not isinstance(written, str) or found is None or not 0 < port < 2**16:
        raise ValueError(f'should be like "10.0.0.5:29500", "host.example:29500" or "[::1]:29500", not {written!r}')
    return found[1] or found[2], port


def address_in_words(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _certificate(written: Any) -> str:
    """As `cryptography` writes it, however it was indented."""
    if "PRIVATE KEY" in str(written):
        raise ValueError(
            "holds a private key, which must never be handed over; make a new key, and give its certificate"
        )
    try:
        text = "\n".join(line.strip() for line in str(written).splitlines())
        return x509.load_pem_x509_certificate(text.encode()).public_bytes(Encoding.PEM).decode()
    except ValueError:
        raise ValueError(f"should be the whole text of a certificate.pem, from {ssl.PEM_HEADER} on") from None


def synchronous_areas(labels: Sequence[str], ac_ties: Iterable[Iterable[str]]) -> dict[str, int]:
    """A number for each region, the same for those that the ties join. A tie is given as the labels at its ends."""
    ends = np.array([list(map(labels.index, tie)) for tie in ac_ties], dtype=int).reshape(-1, 2)
    return dict(zip(labels, components(len(labels), *ends.T).tolist(), strict=True))


class RegionEntry(Section):
    label: Name = key(..., "The region's name.", min_length=1)
    address: Address = key(
        ..., f"Where its neighbours reach it, as `HOST:PORT`. The port is {USUAL_PORT} by default.", Unit(address_of)
    )
    certificate: str = key(..., "The text of its `certificate.pem`, in triple quotes.", Unit(_certificate))
    reference: bool = key(
        False, "Whether its bus of type 3 is the reference of the angles. By default that of the first region is."
    )


class TieEntry(Section):
    from_region: Name = key(..., "The region at its from end.")
    from_bus: int = key(..., "The bus there, by the number that both cases give it.", ge=0)
    to_region: Name = key(..., "The region at its to end.")
    to_bus: int = key(..., "The bus there.", ge=0)
    dc_line: bool = key(False, "Whether it is a row of `mpc.dcline`, and not of `mpc.branch`.")
    start_angle: float | None = key(None, "The angle at its from end in a flat start, if that is not the usual one.")

    def __post_init__(self) -> None:
        if self.from_region == self.to_region:
            raise ValueError(f"both its ends are in region {self.from_region}")

    @property
    def table(self) -> str:
        return "dcline" if self.dc_line else "branch"

    @property
    def ends(self) -> dict[str, int]:
        """Each region's bus."""
        return {self.from_region: self.from_bus, self.to_region: self.to_bus}

    def in_words(self) -> str:
        return f"the {'DC line' if self.dc_line else 'tie'} from bus {self.from_bus} to bus {self.to_bus}"


class Interconnection(Section):
    name: str = key("interconnection", "Names the operators' results.")
    start_angle: float = key(0.0, "The angle of a flat start and of the reference, in degrees.")
    regions: list[RegionEntry] = key(..., "One entry for each operator.")
    ties: list[TieEntry] = key([], "One entry for each tie. Parallel circuits stand in the order that the cases have.")

    def __post_init__(self) -> None:
        if not 0 < len(self.regions) <= MAX_REGIONS:
            raise BadKeyError(("regions",), f"needs 1 to {MAX_REGIONS:,} entries")
        for name in ("label", "address", "certificate"):
            first: dict[object, int] = {}
            for index, region in enumerate(self.regions):
                if (other := first.setdefault(getattr(region, name), index)) != index:
                    raise BadKeyError(("regions", index, name), f"is the same as in regions[{other + 1}]")
        self._require_known_ends()
        self._require_one_reference_in_each_area()

    def _require_one_reference_in_each_area(self) -> None:
        first_with_one: dict[int, str] = {}
        areas = synchronous_areas(self.labels, [tie.ends for tie in self.ties if not tie.dc_line])
        for index, region in enumerate(self.regions):
            if not region.reference:
                continue
            first_label = first_with_one.setdefault(areas[region.label], region.label)
            if first_label != region.label:
                cause = f"is true for region {first_label} too, and regions that AC ties join have only one reference"
                raise BadKeyError(("regions", index, "reference"), cause)

    def _require_known_ends(self) -> None:
        owner: dict[int, str] = {}
        for index, tie in enumerate(self.ties):
            for end, (label, bus) in zip(("from", "to"), tie.ends.items(), strict=True):
                if label not in self.labels:
                    cause = f"'{label}' is no region; they are {listing(self.labels)}"
                    raise BadKeyError(("ties", index, f"{end}_region"), cause)
                if owner.setdefault(bus, label) != label:
                    cause = f"regions {owner[bus]} and {label} both have a bus {bus} at the end of a tie"
                    raise BadKeyError(
                        ("ties", index, f"{end}_bus"), f"{cause}; one of them must give it another number"
                    )

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """In the order of the regions' numbers, which is that of any partition."""
        return Partition.labelled([region.label for region in self.regions]).labels

    @functools.cached_property
    def by_number(self) -> Mapping[int, RegionEntry]:
        return {self.labels.index(region.label): region for region in self.regions}

    @functools.cached_property
    def tie_counts(self) -> Array:
        counts = np.zeros((len(self.labels),) * 2, dtype=int)
        for tie in self.ties:
            counts[tuple(map(self.labels.index, tie.ends))] += 1
        return counts + counts.T

    def neighbours_of(self, number: int) -> list[int]:
        return [int(other) for other in np.flatnonzero(self.tie_counts[number])]

    def group_of(self, number: int) -> frozenset[int]:
        """The regions that ties join it to, with itself."""
        piece = components(len(self.labels), *np.nonzero(self.tie_counts))
        return frozenset(np.flatnonzero(piece == piece[number]).tolist())

    @property
    def references(self) -> list[str]:
        """The regions that have one."""
        return sorted(region.label for region in self.regions if region.reference) or [self.labels[0]]

    def ties_of(self, label: str) -> dict[int, TieEntry]:
        """By their places among all."""
        return {index: tie for index, tie in enumerate(self.ties) if label in tie.ends}

    def start_angle_of(self, tie: TieEntry) -> float:
        return self.start_angle if tie.start_angle is None else tie.start_angle

    def to_agree_on(self) -> Iterator[tuple[str, str]]:
        """Each key, with its value in words. Addresses and certificates show themselves in connecting."""
        yield "regions", ", ".join(self.labels)
        yield "the region with the reference", ", ".join(self.references)
        for index, tie in enumerate(self.ties, 1):
            ends = " to ".join(f"region {label}" for label in tie.ends)
            yield f"ties[{index}]", f"{tie.in_words()}, {ends}"
            yield f"the start_angle of ties[{index}]", f"{self.start_angle_of(tie):.12g}"
