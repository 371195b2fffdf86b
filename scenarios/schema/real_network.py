"""The keys that only a simulation can honour, and so are refused for a real network."""

from .documents import Key, Origin
from .sections import Keys, NetworkSection, TimingSection

# `profile` is the choice itself. The others have no effect without distances, and a stored scenario spells them out.
_NOT_REFUSED = ("profile", "fibre_speed", "hop_delay", "access_delay")
SIMULATED_TIMING = ("solve_base", "solve_per_bus", "cold_factor", "gigaflops", "slowdown", "clock", "crashes")


def _only_simulated(keys: Keys) -> list[Key]:
    plain_network = NetworkSection()
    plain_timing = TimingSection()
    found: list[Key] = [
        ("network", name)
        for name in NetworkSection.model_fields
        if name not in _NOT_REFUSED and getattr(keys.network, name) != getattr(plain_network, name)
    ]
    if keys.network.trace is not None:  # which implies its kind of delay
        found = [key for key in found if key != ("network", "delay")]
    return found + [
        ("timing", name) for name in SIMULATED_TIMING if getattr(keys.timing, name) != getattr(plain_timing, name)
    ]


def check_for_real_network(keys: Keys, origin: Origin) -> None:
    if refused := _only_simulated(keys):
        first, *others = refused
        also = f", and so can {', '.join('.'.join(map(str, key)) for key in others)}" if others else ""
        raise origin.error(first, f"can only be simulated{also}. With the real network, leave that out")
    if keys.runtime.kind != "ray":
        raise origin.error(("runtime", "kind"), "the real network runs between Ray actors, so this must be 'ray'")
