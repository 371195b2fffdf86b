"""Networks and ways of waiting that several test files share."""

from hypothesis import strategies as st

LOSSY = {"transport": "datagram", "loss": 0.2}


HASTY = {"wait_for": 0.5, "timeout": "100ms"}


CRASH = {"region": 2, "start": "0.5s", "duration": "2s"}


@st.composite
def any_conditions(draw):
    def one(*choices):
        return draw(st.sampled_from(choices))

    network = {
        "profile": one("ideal", "wan", "cellular", "congested"),
        "transport": one("tcp", "reliable", "datagram"),
        "topology": one("direct", "star"),
        "loss": one(0, 0.05, 0.3),
        "duplicate": one(0, 0.2),
        "outages": one([], [{"every": "1s", "duration": "0.2s"}], [{"region": 1, "start": "1s", "duration": "1000h"}]),
    }
    timing = {"wait_for": one(1.0, 0.5, 0.1), "timeout": one("none", "80ms"), "max_lead": one("none", 0, 4)}
    timing["crashes"] = one([], [CRASH | {"state": "kept" if timing["timeout"] == "none" else "lost"}])
    method = {"name": one("flow", "flow", "paper", "atc"), "max_rounds": 500}
    timing["deadline"] = one("none", "none", "700ms")
    return {"seed": draw(st.integers(0, 99)), "network": network, "timing": timing, "method": method}
