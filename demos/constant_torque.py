"""Transfer of a constant torque: a patch test for the coupling of rotations.

Two beams lie in the same place, on an edge of the cells, and carry opposite torques per length.
They meet only through the solid. Although no two of the three meshes match, the solid must stay
free of stress and the beams free of curvature.
"""

from mpi4py import MPI

import numpy as np

import _common as common
import dolfinx_bts as bts
from _common import COMM, OUT, Solid, box, evaluate, lattice, middles, panels, save, say

TORQUE = 10.0


def main(cells=(4, 4, 7), elements=(5, 7), out=OUT):
    x, y = (np.linspace(-0.5, 0.5, n + 1) for n in cells[:2])
    z = np.linspace(0, 2, cells[2] + 1)
    block = Solid(box(x, y, z), E=10, nu=0.3)
    block.fix("xyz", z=0)

    section = common.round_section(0.05, E=100)
    beams = [bts.line((0, 0, 0.2), (0, 0, 1.8), elements=n, section=section) for n in elements]
    torques = [
        bts.LineLoad(beams[0], moment=(0, 0, TORQUE)),
        bts.LineLoad(beams[1], moment=(0, 0, -TORQUE)),
    ]
    coupling = common.paper_coupling()
    problem = block.problem(beams, coupling, loads=torques)
    problem.solve()

    stress, results = block.stress(), [problem.beams.along(beam) for beam in beams]
    moments = np.vstack([along.moment for along in results])
    found = {
        "stress": COMM.allreduce(np.abs(stress.x.array).max(initial=0), op=MPI.MAX),
        "curvature": np.abs(moments / [section.GJ, section.EI2, section.EI3]).max(),
        "twist": [along.rotation[:, 2] for along in results],
    }
    say(f"Largest stress in the solid      {found['stress']:.1e}   paper: round-off")
    say(f"Largest curvature of the beams   {found['curvature']:.1e}   paper: round-off")
    twists = " and ".join(f"{twist.mean():+.12f}" for twist in found["twist"])
    say(f"Rotations {twists}; torque / penalty is {TORQUE / coupling.rotation_penalty}")

    figure, (left, right) = panels(2, size=(4, 4.4))
    S33 = evaluate(stress, lattice(middles(x), [1e-6], middles(z)))[:, 0, :, 8]
    colors = left.pcolormesh(x, z, S33.T, cmap="coolwarm", edgecolors="gray", linewidth=0.3)
    figure.colorbar(colors, label="$S_{33}$")
    for count, along, marker in zip(elements, results, "ox", strict=True):
        style = {"marker": marker, "markevery": [*range(0, 5 * count, 5), -1]}
        height = along.position[:, 2]
        left.plot(along.position[:, 0], height, **style)
        right.plot(along.moment[:, 0] / section.GJ, height, label=f"{count} elements", **style)
    left.set(aspect="equal", xlabel="x", ylabel="z", title="Stress beside the beams")
    right.set(xlabel="twist per length", ylim=(0, 2), title="Curvature of the beams")
    right.legend()
    save(figure, out / "constant_torque.png")
    return found


if __name__ == "__main__":
    main()
