"""Single element moment test: how each solid triad turns a torque into nodal forces.

A beam through the middle of one fixed hexahedron carries a constant torque per length. Many sets
of nodal forces have that torque as their resultant, and the solid triad decides between them.
"""

import numpy as np

import dolfinx_bts as bts
from _common import (
    OUT,
    TRIADS,
    Solid,
    box,
    lattice,
    panels,
    paper_coupling,
    round_section,
    save,
    say,
)

SIDE = [-0.5, 0.5]
CORNERS = lattice(SIDE, SIDE, SIDE).reshape(8, 3)
TORQUE = 0.1


def nodal_forces(triad):
    """The forces (8, 3) of the beam on the corners, per unit of torque."""
    cube = Solid(box(SIDE, SIDE, SIDE), E=1, nu=0)
    supports = [cube.fix("xyz", x=x, y=y, z=z) for x, y, z in CORNERS]
    section = round_section(0.1, E=100)
    beam = bts.line((-0.5, 0, 0), (0.5, 0, 0), elements=1, section=section, e2=(0, 1, 0))
    torque = bts.LineLoad(beam, moment=(TORQUE, 0, 0))
    problem = cube.problem([beam], paper_coupling(triad), loads=[torque])
    problem.solve()
    return -np.array([problem.reaction(support).force for support in supports]) / TORQUE


def draw(forces, path):
    figure, row = panels(len(forces), size=(2.8, 3.4), projection="3d")
    ends = [(a, b) for a in CORNERS for b in CORNERS if np.sum(b - a) == np.abs(b - a).sum() == 1]
    for axes, (triad, arrows) in zip(row, forces.items(), strict=True):
        for edge in ends:
            axes.plot(*np.transpose(edge), color="gray", linewidth=0.8)
        axes.plot(SIDE, [0, 0], [0, 0], linewidth=5)
        axes.quiver(*CORNERS.T, *(1.6 * arrows.T), color="tab:red")
        axes.set(title=triad, xlim=(-0.7, 0.7), ylim=(-0.7, 0.7), zlim=(-0.7, 0.7))
        axes.set_box_aspect((1, 1, 1))
        axes.view_init(elev=15, azim=20)
        axes.set_axis_off()
    save(figure, path)


def main(out=OUT):
    forces = {triad: nodal_forces(triad) for triad in TRIADS}
    say("Per unit of torque:   force on the corner (+, +, +)   resultant   from polar")
    for triad, nodal in forces.items():
        corner = "".join(f"{f + 0:9.4f}" for f in nodal[-1].round(12))
        resultant = np.cross(CORNERS, nodal).sum(axis=0)[0]
        difference = np.abs(nodal - forces["polar"]).max()
        say(f"{triad:<23}{corner}{resultant:13.6f}{difference:13.1e}")
    say("Paper: polar, average and orthogonal agree to round-off; the two directors differ.")
    draw(forces, out / "moment_test.png")
    return forces


if __name__ == "__main__":
    main()
