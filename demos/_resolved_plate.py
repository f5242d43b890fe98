"""The plate of embedded_plate.py with its beam meshed as a solid, in Gmsh and plain DOLFINx."""

import time

import gmsh
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem
from dolfinx.io import gmsh as gmsh_io

from _common import COMM, Solid

MATRIX, BEAM, TIP = 1, 2, 3
SOLVER = {
    "snes_linesearch_type": "none",
    "snes_rtol": 1e-6,
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}


def _rod(start, end, center, radius):
    """A straight rod, or a quarter of a torus that turns clockwise about z."""
    occ = gmsh.model.occ
    if center is None:
        return 3, occ.addCylinder(*start, *np.subtract(end, start), radius)
    arm = np.subtract(end, center)
    rod = 3, occ.addTorus(*center, np.linalg.norm(arm), radius, angle=np.pi / 2)
    occ.rotate([rod], *center, 0, 0, 1, np.arctan2(arm[1], arm[0]))
    return rod


def _describe(pieces, radius, thickness, size):
    occ, model = gmsh.model.occ, gmsh.model
    plate = 3, occ.addBox(0, 0, -thickness / 2, 1, 1, thickness)
    _, (of_plate, *of_rods) = occ.fragment([plate], [_rod(*piece, radius) for piece in pieces])
    occ.synchronize()
    beam = [volume for rod in of_rods for volume in rod]
    skin = [tag for _, tag in model.getBoundary(beam, oriented=False)]
    tip = min(
        skin, key=lambda s: np.linalg.norm(np.subtract(occ.getCenterOfMass(2, s), pieces[-1][1]))
    )
    model.addPhysicalGroup(3, [tag for _, tag in set(of_plate) - set(beam)], MATRIX)
    model.addPhysicalGroup(3, [tag for _, tag in beam], BEAM)
    model.addPhysicalGroup(2, [tip], TIP)

    # Cells have the given size on the beam, and grow to three times that.
    field = model.mesh.field
    distance, grading = field.add("Distance"), field.add("Threshold")
    field.setNumbers(distance, "SurfacesList", skin)
    field.setNumber(distance, "Sampling", 100)
    limits = {"SizeMin": size, "SizeMax": 3 * size, "DistMin": 0, "DistMax": 6 * radius}
    for name, value in {"InField": distance, **limits}.items():
        field.setNumber(grading, name, value)
    field.setAsBackgroundMesh(grading)
    for source in ("ExtendFromBoundary", "FromPoints"):
        gmsh.option.setNumber(f"Mesh.MeshSize{source}", 0)
    model.mesh.generate(3)
    model.mesh.setOrder(2)


def tet10_mesh(pieces, radius, thickness, size):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        if COMM.rank == 0:
            _describe(pieces, radius, thickness, size)
        return gmsh_io.model_to_mesh(gmsh.model, COMM, 0)
    finally:
        gmsh.finalize()


def solve(data, matrix, beam, force):
    """Clamp the plate and pull the beam's tip; ``matrix`` and ``beam`` are (E, nu).

    Returns:
        The solid, and the CPU seconds of Newton's method on all ranks.
    """
    materials = [fem.Function(fem.functionspace(data.mesh, ("DG", 0))) for _ in range(2)]
    for constant, outside, inside in zip(materials, matrix, beam, strict=True):
        constant.x.array[:] = outside
        constant.x.array[data.cell_tags.find(BEAM)] = inside
    plate = Solid(data.mesh, E=materials[0], nu=materials[1], degree=2, quadrature_degree=2)
    plate.fix("xyz", x=0)
    plate.fix("xyz", y=0)
    tip = plate.ds(TIP, subdomain_data=data.facet_tags)
    area = COMM.allreduce(fem.assemble_scalar(fem.form(1 * tip)))
    F = plate.F - ufl.dot(plate.constant(np.divide(force, area)), plate.v) * tip
    problem = NonlinearProblem(
        F, plate.u, J=plate.J, bcs=plate.bcs, petsc_options=SOLVER, petsc_options_prefix="tet10_"
    )
    start = time.process_time()
    problem.solve()
    return plate, COMM.allreduce(time.process_time() - start)
