"""The twisted plate, repeated in all directions and turned by half a turn.

The paper's large plate has 5 x 5 x 3 tiles, which is 52,500 cells and here 1,725 fibers:

    mpirun -n 2 python demos/large_plate.py --tiles 5 5 3
"""

import argparse

import numpy as np

import dolfinx_bts as bts
from _common import OUT, paper_coupling, say
from _plate import VIEW, Plate


def main(tiles=(2, 2, 1), steps=50, out=OUT):
    plate = Plate(tiles)
    problem = plate.problem(plate.fibers(), couplings=[paper_coupling()])
    problem.summary()
    with bts.Writer(out / "large_plate", problem) as writer:
        for step in problem.steps(steps, update=lambda t: plate.turn(np.pi * t)):
            if step.number % 10 == 0 or step == 1:
                writer.write()
    bts.plot(problem, path=out / "large_plate.png", view=VIEW, edges=False, radius_scale=2)
    moments = [problem.reaction(bc).moment[1] for bc in plate.bcs]
    say(f"Reaction moments at the two ends: {moments[0]:.6g} and {moments[1]:.6g}")
    return moments


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tiles", type=int, nargs=3, default=(2, 2, 1), metavar=("X", "Y", "Z"))
    main(parser.parse_args().tiles)
