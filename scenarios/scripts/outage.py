"""A region is cut off for five seconds on a cellular network. How does the mismatch recover?

python -m tieline.scenarios.scripts.outage [CASE REGIONS RUNTIME]
"""

import sys

import tieline


def main(case: str = "case2383wp", regions: str = "40", runtime: str = "ray") -> None:
    outage = {"region": 2, "start": "2s", "duration": "5s"}
    network = {"profile": "cellular", "transport": "datagram", "outages": [outage]}
    scenario = tieline.Scenario(case, int(regions), network=network, timing={"timeout": "150ms"}, runtime=runtime)
    result = tieline.run(scenario, progress=True)
    each_second = result.progress.groupby(result.progress["simulated_s"] // 1).last()
    print(each_second[["simulated_s", "max_mismatch_mva", "gap_percent"]].to_string(index=False))
    print(result)


if __name__ == "__main__":
    main(*sys.argv[1:])
