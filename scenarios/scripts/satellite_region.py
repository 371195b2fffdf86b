"""One region is behind a satellite link. Where does the time go, and does it help not to wait for it?

python -m tieline.scenarios.scripts.satellite_region [CASE REGIONS RUNTIME]
"""

import sys

import tieline


def main(case: str = "case2383wp", regions: str = "40", runtime: str = "ray") -> None:
    network = {"profile": "wan", "links": [{"region": 1, "latency": "300ms", "jitter": "15ms"}]}
    scenario = tieline.Scenario(case, int(regions), network=network, runtime=runtime)
    for label, timing in (("waiting for all", {}), ("waiting 100 ms at most", {"timeout": "100ms"})):
        result = tieline.run(scenario.updated({"timing": timing}), progress=True)
        print(f"{label}: {result.summary['status']} after {result.summary['simulated_seconds']:.1f} s")
        print(result.critical_path.head(3).to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
