"""A fiber-reinforced plate, twisted by a full turn, beside the same plate without fibers.

This is the last example of Steinbrecher, Popp and Meier. The model is in ``_plate.py``.
"""

import numpy as np

import dolfinx_bts as bts
from _common import OUT, panels, paper_coupling, save, say
from _plate import CELLS, VIEW, Plate, bare_moments, draw_moments


def main(cells=CELLS, steps=100, out=OUT):
    plate = Plate(cells=cells)
    problem = plate.problem(plate.fibers(), couplings=[paper_coupling()])
    problem.summary()

    reinforced = []
    with bts.Writer(out / "twisted_plate", problem) as writer:
        writer.write()
        for _ in problem.steps(steps, update=lambda t: plate.turn(2 * np.pi * t)):
            reinforced.append(-problem.reaction(plate.clamp).moment[1])
            writer.write()
    bts.plot(problem, path=out / "twisted_plate.png", view=VIEW)

    say("The same plate without fibers:")
    bare = bare_moments(steps, cells=cells)

    figure, axes = panels(size=(5.6, 4))
    found = draw_moments(axes, reinforced, bare)
    save(figure, out / "twisted_plate_moment.png")
    say(f"Saved {out / 'twisted_plate.png'}. Open {out / 'twisted_plate.pvd'} in ParaView.")
    return found


if __name__ == "__main__":
    main()
