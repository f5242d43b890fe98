"""Fiber composite under shear: 25 fibers across a unit cube in plane strain.

On 7 x 7 cells, four of the solid triads come close to the 2D-3D solution and `orthogonal` locks.
The 2D-3D solution is found on finer and finer meshes, graded towards the fibers.
"""

import numpy as np

import _common as common
import dolfinx_bts as bts
from _common import OUT, TRIADS, Solid, box, evaluate, panels, paper_coupling, save, say

RADIUS, STRESS = 0.0125, 0.01
PLACES = np.linspace(0.1, 0.9, 5)
PAPER = dict.fromkeys(TRIADS, (0.029937, -0.0681153)) | {"orthogonal": (0.0293469, -0.0547324)}
PAPER_2D_3D = np.array([0.0311342, -0.0706488])


def solve(faces, coupling):
    """The sheared cube, and the displacement (y, z) of its upper right corner."""
    cube = Solid(box([0, 1], faces, faces), E=1, nu=0)
    cube.fix("x")
    cube.fix("y", y=0)
    cube.fix("z", y=0, z=0)
    cube.load(cube.constant([(0, 0, 0), (0, 0, 0), (0, -STRESS, 0)]))
    options = {"elements": 1, "section": common.round_section(RADIUS, E=100), "e2": (0, 1, 0)}
    fibers = [bts.line((0, y, z), (1, y, z), **options) for y in PLACES for z in PLACES]
    cube.problem(fibers, coupling).solve()
    return cube, evaluate(cube.u, (0, 1, 1))[1:]


def report(name, corner, paper):
    off = np.linalg.norm(corner - PAPER_2D_3D) / np.linalg.norm(PAPER_2D_3D)
    say(f"{name:<18}" + "".join(f"{u:12.7f}" for u in (*corner, *paper)) + f"{off:11.2%}")


def main(refinements=(20, 40, 80, 160), out=OUT):
    figure, row = panels(3, size=(4, 4))
    view = {"scale": 1, "limits": (-1.5 * STRESS, 0)}
    corners = {}
    say(f"{'':18}{'u_y':>12}{'u_z':>12}{'paper':>12}{'':12}  from the paper's 2D-3D")

    coarse = np.linspace(0, 1, 8)
    shown = {"average": row[1], "orthogonal": row[2]}
    for triad in TRIADS:
        cube, corners[triad] = solve(coarse, paper_coupling(triad))
        report(triad, corners[triad], PAPER[triad])
        if triad in shown:
            common.draw_shear(shown[triad], cube, coarse, title=f"1D-3D, {triad}", **view)

    for cells in refinements:
        faces = common.graded(0, 1, cells, common.around(PLACES, RADIUS))
        surface = bts.SurfaceCoupling(circumferential_points=max(16, cells // 2))
        cube, corners[cells] = solve(faces, surface)
        report(f"2D-3D, {cells} x {cells}", corners[cells], PAPER_2D_3D)

    colors = common.draw_shear(row[0], cube, faces, title="2D-3D", **view)
    figure.colorbar(colors, ax=row, label="$S_{23}$", shrink=0.8)
    save(figure, out / "fiber_composite.png")
    return corners


if __name__ == "__main__":
    main()
