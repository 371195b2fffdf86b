"""MATPOWER itself, under Octave."""

import subprocess

import numpy as np

from tests.conftest import program
from tieline.grid.files.reading import find_case


def octave(folder, script):
    root = find_case("case9").parents[1]
    paths = "".join(
        f"addpath('{root / part}');" for part in ("lib", "data", "mips/lib", "mp-opt-model/lib", "mptest/lib")
    )
    start = f"{paths} quiet = mpoption('verbose', 0, 'out.all', 0);"
    done = subprocess.run([program("octave-cli"), "--eval", start + script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), dtype=float)
