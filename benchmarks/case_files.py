"""Every case of the matpower package against MATPOWER's own reading: python -m benchmarks.case_files. Needs Octave."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import tieline
from tieline.grid import columns as c
from tieline.grid.files.reading import load_case, named_cases


def main() -> None:
    named = named_cases()
    root = named["case9"].parents[1]
    cases = [name for name, path in named.items() if path.parent == root / "data"]
    same = 0
    with tempfile.TemporaryDirectory() as folder:
        script = f"addpath('{root / 'lib'}', '{root / 'data'}');"
        script += "".join(f"mpc = {name}; save('-v7', '{name}.mat', 'mpc');" for name in cases)
        subprocess.run(["octave-cli", "--eval", script], cwd=folder, check=True)
        for name in cases:
            try:
                ours = load_case(name)
                theirs = load_case(Path(folder) / f"{name}.mat")
            except tieline.InputError as error:
                print(f"refused: {error}")
                continue
            tables = ("bus", "gen", "branch", "gencost", "base_mva")
            if all(np.allclose(getattr(ours, t), getattr(theirs, t), rtol=1e-12, atol=0) for t in tables):
                same += 1
            else:
                print(f"{name} differs; loads {ours.bus[:, c.PD].sum()} and {theirs.bus[:, c.PD].sum()} MW")
    print(f"{same} of {len(cases)} cases have the same tables as in Octave, to 1e-12")


if __name__ == "__main__":
    main()
