"""Shear test: which solid triads let a cell shear around a fiber.

A unit cube in plane strain, held at its two lower edges, is sheared across a free beam. With one
hexahedron, the triad `orthogonal` locks and the others leave the cube as soft as it was. A fine
mesh coupled to the beam's surface (2D-3D) shows how much the section really stiffens it.
"""

import numpy as np

import _common as common
import dolfinx_bts as bts
from _common import OUT, TRIADS, Solid, box, panels, paper_coupling, save, say

PAPER = {
    "polar": -0.09899932,
    "average": -0.09742732,
    "director2": 0.0,
    "director3": -0.19485464,
    "orthogonal": -0.00099010,
}
# The paper states the small stress, but its table of rotations belongs to the large one.
SMALL, LARGE = 0.001, 0.1
ONE_CELL = np.array([0.0, 1.0])


def shear(stress, coupling=None, radius=0.1, faces=ONE_CELL):
    """The sheared cube and the beam's rotation. Without a coupling there is no beam."""
    cube = Solid(box(ONE_CELL, faces, faces), E=1, nu=0)
    cube.fix("x")
    cube.fix("yz", y=0, z=0)
    cube.fix("yz", y=1, z=0)
    cube.load(cube.constant([(0, 0, 0), (0, 0, stress), (0, stress, 0)]))
    if coupling is None:
        cube.problem([]).solve()
        return cube, None
    section = common.round_section(radius, E=100)
    beam = bts.line((0, 0.5, 0.5), (1, 0.5, 0.5), elements=1, section=section, e2=(0, 1, 0))
    problem = cube.problem([beam], coupling)
    problem.solve()
    return cube, problem.beams.rotation(beam.start)[0]


def resolved(radius, cells):
    """The 2D-3D solution, and the cell faces of its mesh."""
    faces = common.graded(0, 1, cells, common.around([0.5], radius))
    surface = bts.SurfaceCoupling(circumferential_points=4 * cells)
    return shear(SMALL, surface, radius, faces)[0], faces


def rotations():
    bare = common.Distance(shear(LARGE)[0].u, ONE_CELL, ONE_CELL, ONE_CELL)
    angles, changes = {}, {}
    say("triad        beam rotation        paper   change of the cube's displacement")
    for triad in TRIADS:
        cube, angles[triad] = shear(LARGE, paper_coupling(triad))
        changes[triad] = bare(cube.u) / bare.norm
        say(f"{triad:<12}{angles[triad]:14.8f}{PAPER[triad]:13.8f}{changes[triad]:11.2g}")
    return angles, changes


def errors(diameters, cells):
    found = {triad: [] for triad in TRIADS}
    say("\nRelative L2 error of one cell against 2D-3D coupling")
    say("  d/h" + "".join(f"{triad:>12}" for triad in TRIADS))
    for diameter in diameters:
        fine, faces = resolved(diameter / 2, cells)
        distance = common.Distance(fine.u, ONE_CELL, faces, faces)
        for triad in TRIADS:
            coarse = shear(SMALL, paper_coupling(triad), diameter / 2)[0]
            found[triad].append(distance(coarse.u) / distance.norm)
        say(f"{diameter:5.2f}" + "".join(f"{found[triad][-1]:12.4f}" for triad in TRIADS))
    say("Paper: about 1 for orthogonal; the others agree, and vanish with d/h.")
    return found


def main(diameters=(0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8), cells=64, out=OUT):
    angles, changes = rotations()
    found = errors(diameters, cells)

    figure, (left, right) = panels(2, size=(5.2, 4))
    options = {"scale": 100, "limits": (0, 2 * SMALL), "title": "2D-3D, displacement x 100"}
    figure.colorbar(common.draw_shear(left, *resolved(0.1, cells), **options), label="$S_{23}$")
    for triad, marker in zip(TRIADS, "os+x^", strict=True):
        right.plot(diameters, found[triad], marker=marker, fillstyle="none", label=triad)
    right.set(xlabel="d / h", ylabel="relative $L_2$ error", title="One cell against 2D-3D")
    right.legend()
    save(figure, out / "shear_test.png")
    return {"rotation": angles, "change": changes, "error": found}


if __name__ == "__main__":
    main()
