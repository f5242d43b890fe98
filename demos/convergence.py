"""Spatial convergence: a twisted block with one fiber, against a 2D-3D reference.

The 1D-3D model has its own limit, with a singularity on the fiber's axis. So it approaches the
reference only while the cells are not much smaller than the fiber's radius. A second study bends
the block: there springs at Gauss points lock as the penalty grows, and mortar coupling does not.
"""

import math
import warnings

import numpy as np
import ufl

import _common as common
import dolfinx_bts as bts
from _common import OUT, Solid, box, evaluate, panels, save, say

LENGTH, RADIUS = 5.0, 0.125
PENALTIES = 10.0 ** np.arange(1, 9)
SCHEMES = {
    "polar": bts.MortarCoupling(triad="polar"),
    "director2": bts.MortarCoupling(triad="director2"),
    "2D-3D": bts.SurfaceCoupling(circumferential_points=64),
}


def solve(x, across, elements, coupling, *, degree=1, torque=0.05, force=0.0):
    """Clamp the block, and load its end with the traction torque (0, -z, y) + force (0, 0, 1)."""
    block = Solid(box(x, across, across), E=10, nu=0, degree=degree)
    block.fix("xyz", x=0)
    _, y, z = ufl.SpatialCoordinate(block.mesh)
    traction = block.constant(torque) * ufl.as_vector([0, -z, y]) + block.constant([0, 0, force])
    block.load(ufl.outer(traction, ufl.as_vector([1, 0, 0])))
    section = common.round_section(RADIUS, E=300)
    fiber = bts.line((0, 0, 0), (LENGTH, 0, 0), elements=elements, section=section)
    with warnings.catch_warnings():  # Leaving the method's range is the point of this study.
        warnings.filterwarnings("ignore", ".*smaller than the fiber's diameter")
        block.problem([fiber], coupling).solve()
    return block.u


def uniform(cells):
    """Cubic cells, so many across, and beam elements 2.5 times as long."""
    return np.linspace(0, LENGTH, 5 * cells + 1), np.linspace(-0.5, 0.5, cells + 1), 2 * cells


def reference(cells):
    """The distance from a 2D-3D solution on quadratic cells, graded to the fiber and the ends."""
    x = common.graded(0, LENGTH, 3 * cells // 2, common.around([0, LENGTH], 0.25))
    across = common.graded(-0.5, 0.5, cells, common.around([0], 2 * RADIUS))
    u = solve(x, across, 4 * cells, SCHEMES["2D-3D"], degree=2)
    # The error of linear cells varies within each, so it is integrated on a finer, unrelated grid.
    samples = np.linspace(-0.5, 0.5, 2 * cells + 1)
    return common.Distance(u, x, samples, samples)


def refine(meshes, reference_cells):
    distance = reference(reference_cells)
    errors, orders = {name: [] for name in SCHEMES}, {name: [] for name in SCHEMES}
    say(f"L2 error and observed order; the reference's own norm is {distance.norm:.4e}")
    say("     h" + "".join(f"{name:>11}{'':7}" for name in SCHEMES))
    for k, cells in enumerate(meshes):
        line = f"{1 / cells:6.3f}"
        for name, coupling in SCHEMES.items():
            errors[name].append(distance(solve(*uniform(cells), coupling)))
            if k:
                gain = errors[name][-2] / errors[name][-1]
                orders[name].append(math.log(gain, cells / meshes[k - 1]))
            line += f"{errors[name][-1]:11.3e}" + (f"{orders[name][-1]:7.2f}" if k else " " * 7)
        say(line)
    say("Paper: 1D-3D a little slower than 2D-3D, until h = 0.07 (director2) or 0.06 (polar).")
    return errors, orders


def stiffen(penalties):
    def deflection(coupling):
        u = solve(*uniform(3), coupling, torque=0, force=0.001)
        return evaluate(u, (LENGTH, 0, 0))[2]

    exact = deflection(bts.MortarCoupling(penalty=math.inf, rotation_penalty=math.inf))
    kinds = {"mortar": bts.MortarCoupling, "Gauss point": bts.GaussPointCoupling}
    shares = {
        name: [deflection(kind(penalty=p, rotation_penalty=p)) / exact for p in penalties]
        for name, kind in kinds.items()
    }
    say(f"\nDeflection under an end force, as a share of {exact:.5f} with exact multipliers")
    say("penalty      mortar  Gauss point")
    for penalty, mortar, springs in zip(penalties, *shares.values(), strict=True):
        say(f"{penalty:7.0e}{mortar:12.5f}{springs:13.5f}")
    return shares


def main(meshes=(3, 5, 7, 11, 15), reference_cells=12, penalties=PENALTIES, out=OUT):
    errors, orders = refine(meshes, reference_cells)
    shares = stiffen(penalties)

    figure, (left, right) = panels(2)
    h = 1 / np.array(meshes)
    for (name, values), marker in zip(errors.items(), "o+s", strict=True):
        left.loglog(h, values, marker=marker, fillstyle="none", label=name)
    left.loglog(h, 0.6 * errors["2D-3D"][0] * (h / h[0]) ** 2, "k:", label="order 2")
    left.set(xlabel="cell size h", ylabel="$L_2$ error", title="Torsion")
    left.set_xticks(h, [f"1/{cells}" for cells in meshes])
    left.set_xticks([], minor=True)
    left.legend()
    for name, values in shares.items():
        right.semilogx(penalties, values, marker="o", label=name)
    right.set(xlabel="penalty", ylabel="deflection / that with exact multipliers", title="Bending")
    right.legend()
    save(figure, out / "convergence.png")
    return {"error": errors, "order": orders, "deflection": shares}


if __name__ == "__main__":
    main()
