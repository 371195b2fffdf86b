"""What does each kind of network cost?

python -m tieline.scenarios.scripts.compare_profiles [CASE REGIONS RUNTIME]
"""

import sys

import tieline


def main(case: str = "case2383wp", regions: str = "40", runtime: str = "ray") -> None:
    scenario = tieline.Scenario(case, int(regions), runtime=runtime)
    profiles = ["ideal", "lan", "wan", "cellular", "satellite", "congested"]
    study = tieline.Study(scenario, {"network.profile": profiles}, name=f"profiles-{case}-{regions}")
    print(tieline.sweep(study, progress=True).runs[["network.profile", "status", "rounds", "simulated_seconds"]])


if __name__ == "__main__":
    main(*sys.argv[1:])
