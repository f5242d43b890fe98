"""Plane cantilever: a moment at one point of a solid, with no beam at all.

A solid has no rotations for a moment to work on. `SolidMoment` gives it one, that of the solid
triad at the point. By beam theory this moment bends the cantilever to a quarter circle.
"""

import numpy as np

import dolfinx_bts as bts
from _common import OUT, Solid, box, evaluate, lattice, middles, panels, save, say

LENGTH, ARM, E = 5.0, 4.5, 10.0
# The paper's moment belongs to a thickness of 0.1, and a plane mesh has a thickness of 1.
MOMENT = 0.0290888 / 0.1


def main(cells=(20, 4), steps=10, out=OUT):
    x, y = np.linspace(0, LENGTH, cells[0] + 1), np.linspace(-0.5, 0.5, cells[1] + 1)
    strip = Solid(box(x, y), E=E, nu=0)
    strip.fix("xy", x=0)
    problem = strip.problem([], loads=[bts.SolidMoment((ARM, 0), MOMENT, triad="average")])

    # Two sections well away from the point give the curvature, as a share of beam theory's.
    sections, curvature, shares = lattice([1.0, 3.0], [-0.5, 0.5]), MOMENT / (E / 12), []
    for t in problem.steps(steps, progress=False):
        dx, dy = np.diff(sections + evaluate(strip.u, sections), axis=1)[:, 0].T
        shares.append(np.diff(np.arctan2(-dx, dy)).item() / 2 / (t * curvature))

    nodes = lattice(x, y)
    bent = nodes + evaluate(strip.u, nodes)
    dx, dy = bent[-1, -1] - bent[-1, 0]
    found = {
        "angle": np.degrees(np.arctan2(-dx, dy)),
        "curvature": shares,
        "reaction": problem.reaction(strip.bcs),
    }
    say(f"The end turns by {found['angle']:.2f} degrees; paper and beam theory: 90")
    say(f"Curvature / beam theory: {shares[0]:.4f} in the first step, {shares[-1]:.4f} in the last")
    say(f"Moment at the clamp {found['reaction'].moment[2]:.9f}, applied {MOMENT:.9f}")

    figure, axes = panels(size=(5.6, 4.6))
    strain = evaluate(strip.stress(), lattice(middles(x), middles(y)))[..., 0] / E
    style = {"cmap": "coolwarm", "edgecolors": "gray", "linewidth": 0.3}
    colors = axes.pcolormesh(bent[..., 0], bent[..., 1], strain, **style)
    figure.colorbar(colors, label="axial Green-Lagrange strain")
    turn = np.linspace(0, curvature * ARM)
    axes.plot(np.sin(turn) / curvature, (1 - np.cos(turn)) / curvature, "k--", label="beam theory")
    axes.plot(*np.add((ARM, 0), evaluate(strip.u, (ARM, 0))), "ko", label="moment")
    axes.set(aspect="equal", xlabel="x", ylabel="y")
    axes.legend(loc="upper left")
    save(figure, out / "plane_cantilever.png")
    return found


if __name__ == "__main__":
    main()
