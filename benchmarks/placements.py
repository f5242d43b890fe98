"""Cut random and degenerate beam elements in awkward meshes, and check every segment.

Exits with 1 if any placement fails. Also runs under mpirun.
"""

import argparse
import math
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

from dolfinx_bts.intersection._cells import CellSearch
from dolfinx_bts.intersection._segments import find_segments

# The meshes, the placements and the checks are those of the tests.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from awkward_curves import FAMILIES
from awkward_solids import SOLIDS
from segment_checks import faults, gathered

BATCH = 500  # Placements of each family at a time.


def say(text):
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def stress(solid, count, rng):
    """Try ``count`` placements of each family; return the segments, failures and seconds."""
    search, totals = CellSearch(solid.mesh()), np.zeros(3)
    for done in range(0, count, BATCH):
        n = min(BATCH, count - done)
        curves = np.concatenate([family(solid, rng, n) for family in FAMILIES])
        start = time.perf_counter()
        segments = find_segments(search, curves)
        seconds = time.perf_counter() - start
        fields = gathered(search.mesh, segments)
        failed = {e: kind for kind, bad in faults(solid, curves, fields).items() for e in bad}
        for element, kind in failed.items():
            say(f"FAILED, {kind}: {FAMILIES[element // n].__name__} {curves[element].tolist()}")
        totals += len(fields[0]), len(failed), seconds
    return totals


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--placements", type=int, default=100_000, help="at least this many")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    count = math.ceil(options.placements / (len(SOLIDS) * len(FAMILIES)))
    rng, totals = np.random.default_rng(options.seed), np.zeros(4)
    row = "{:24}{:>12.0f}{:>10.0f}{:>10.0f}{:>9.2f}".format
    say(f"{'mesh':24}{'placements':>12}{'segments':>10}{'failures':>10}{'seconds':>9}")
    for name, solid in SOLIDS.items():
        result = count * len(FAMILIES), *stress(solid, count, rng)
        totals += result
        say(row(name, *result))
    say(row("all", *totals))
    return int(totals[2] > 0)


if __name__ == "__main__":
    sys.exit(main())
