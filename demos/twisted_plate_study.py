"""The twisted plate on quadratic hexahedra, which do not lock in bending.

The paper uses solid-shell elements and a layout of fibers that we know only from its words, so
its peak stresses are figures to compare with, not to match.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_bts as bts
from _common import COMM, OUT, panels, paper_coupling, save, say
from _plate import CELLS, RADIUS, VIEW, Plate, bare_moments, draw_moments

PAPER = {"axial": 15, "bending": 26, "solid": 0.578}


def peak_stresses(plate, problem):
    """Normal stresses in the fibers, and the largest principal Cauchy stress at cell centers."""
    along = [problem.beams.along(fiber) for fiber in problem.fibers]
    forces, moments = (np.vstack([getattr(a, key) for a in along]) for key in ("force", "moment"))
    F = ufl.Identity(3) + ufl.grad(plate.u)
    lam, mu = 0.3 / (1.3 * 0.4), 1 / 2.6
    cauchy = (
        mu * (F * F.T - ufl.Identity(3)) + lam * ufl.ln(ufl.det(F)) * ufl.Identity(3)
    ) / ufl.det(F)
    cells = np.arange(plate.mesh.topology.index_map(3).size_local, dtype=np.int32)
    stresses = (
        fem.Expression(cauchy, np.full((1, 3), 0.5)).eval(plate.mesh, cells).reshape(-1, 3, 3)
    )
    return {
        "axial": np.abs(forces[:, 0]).max() / (np.pi * RADIUS**2),
        "bending": np.hypot(*moments[:, 1:].T).max() / (np.pi * RADIUS**3 / 4),
        "solid": COMM.allreduce(np.linalg.eigvalsh(stresses).max(initial=0), op=MPI.MAX),
    }


def main(cells=CELLS, degree=2, steps=100, out=OUT):
    plate = Plate(cells=cells, degree=degree)
    problem = plate.problem(plate.fibers(), couplings=[paper_coupling()])
    reinforced, energies = [], []
    for _ in problem.steps(steps, update=lambda t: plate.turn(2 * np.pi * t)):
        reinforced.append(-problem.reaction(plate.clamp).moment[1])
        energies.append(problem.beams.energy())
    bts.plot(problem, path=out / "twisted_plate_study.png", view=VIEW)
    bare = bare_moments(steps, cells=cells, degree=degree)

    figure, (left, right) = panels(2)
    found = draw_moments(left, reinforced, bare)
    found["energy"] = {key: np.array([step[key] for step in energies]) for key in energies[0]}
    shares = {
        key: values / sum(found["energy"].values()) for key, values in found["energy"].items()
    }
    for key, values in found["energy"].items():
        right.plot(np.arange(1, steps + 1) * 2 / steps, values, label=key)
        say(f"Share of {key:<8} {shares[key][0]:6.1%} at first, {shares[key][-1]:6.1%} at the end")
    right.set(xlabel=r"twist / $\pi$", ylabel="elastic energy of the fibers")
    right.legend()
    leads = (1 + np.argmax(shares["tension"] >= np.max(list(shares.values()), axis=0))) * 2 / steps
    say(f"Tension leads from a twist of {leads:.2f} pi   paper: about 0.5 pi")

    found["stress"] = peak_stresses(plate, problem)
    for key, value in found["stress"].items():
        say(f"Peak {key:<8} stress {value:7.3g}   paper: {PAPER[key]}")
    save(figure, out / "twisted_plate_energy.png")
    return found


if __name__ == "__main__":
    main()
