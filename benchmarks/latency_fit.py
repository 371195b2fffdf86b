"""Fit latency from distance to measured round trips: python -m benchmarks.latency_fit FILE.csv.

The file has a row for each pair of sites, with the columns a, b, lat_a, lon_a, lat_b, lon_b and rtt_ms.
"""

import sys

import networkx
import numpy as np
import pandas
import topohub
from scipy.optimize import least_squares

from benchmarks.tables import table
from tieline.network.distance import great_circle_m

FARTHEST_KM = 3000  # about the width of a large grid
BACKBONES = ("sndlib/cost266", "sndlib/janos-us-ca")  # across Europe, and across North America
LONGEST_ACCESS_KM = 500


def km(one, other) -> float:
    return great_circle_m(tuple(one), tuple(other)) / 1000


def routed_km(graph, ends) -> float:
    """From each site to its nearest node, and between those by the shortest path."""
    access = [min((km(end, pos[::-1]), node) for node, pos in graph.nodes(data="pos")) for end in ends]
    (first_km, first), (last_km, last) = access
    if max(first_km, last_km) > LONGEST_ACCESS_KM:
        return np.nan
    return first_km + networkx.shortest_path_length(graph, first, last, weight="dist") + last_km


def fit(pairs, length: str) -> tuple[float, float]:
    """The constant in ms and the speed in km/ms, with the least squared error in the logarithm."""
    found = least_squares(lambda x: np.log((x[0] + pairs[length] / x[1]) / pairs["ms"]), [2, 120], bounds=(0.01, 300))
    return tuple(found.x)


def unseen_ratios(pairs, length: str):
    """Of the fitted to the measured time, with each pair fitted on those that share no site with it."""
    ratios = []
    for _, pair in pairs.iterrows():
        constant, speed = fit(pairs[~pairs[["a", "b"]].isin([pair["a"], pair["b"]]).any(axis=1)], length)
        ratios.append((constant + pair[length] / speed) / pair["ms"])
    return np.array(ratios)


def errors(ratios) -> list[float]:
    return [round(float(np.median(ratios)), 2), *np.round(100 * np.quantile(np.abs(ratios - 1), [0.5, 0.9])).tolist()]


def main(file: str) -> None:
    pairs = pandas.read_csv(file)
    ends = pairs[["lat_a", "lon_a", "lat_b", "lon_b"]].to_numpy().reshape(-1, 2, 2)
    graphs = [networkx.node_link_graph(topohub.get(name), edges="edges") for name in BACKBONES]
    pairs["ms"] = pairs["rtt_ms"] / 2
    pairs["direct"] = [km(*both) for both in ends]
    pairs["routed"] = [np.fmin.reduce([routed_km(graph, both) for graph in graphs]) for both in ends]
    near = pairs[pairs["direct"] <= FARTHEST_KM]
    far = pairs[pairs["direct"] > FARTHEST_KM]
    routed = near.dropna(subset="routed")
    constant, speed = fit(near, "direct")
    rows = [
        ["a whole path", len(near), constant, speed, *errors(unseen_ratios(near, "direct"))],
        [
            "the same, on the farther pairs",
            len(far),
            constant,
            speed,
            *errors((constant + far["direct"] / speed) / far["ms"]),
        ],
        ["over a backbone", len(routed), *fit(routed, "routed"), *errors(unseen_ratios(routed, "routed"))],
        ["straight fibre", len(near), 0.5, 200, *errors((0.5 + near["direct"] / 200) / near["ms"])],
    ]
    header = [
        "model",
        "pairs",
        "constant (ms)",
        "speed (km/ms)",
        "median ratio",
        "median error (%)",
        "90th percentile (%)",
    ]
    table("One-way latency from distance", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
