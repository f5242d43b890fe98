"""The kinds of solid: cells, degrees, mixed problems, and moments on the solid alone."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.spatial.transform import Rotation

import dolfinx_bts as bts
from solids import Block, close, run, values_at

pytestmark = pytest.mark.parallel

SECTION = bts.Section.circle(radius=0.05, E=100.0, nu=0.0)


def bow():
    return bts.arc((0.3, 0.1, 0.3), (0.3, 2.6, 0.6), (0, -3, 25), 0.9, elements=3, section=SECTION)


@pytest.mark.parametrize(
    ("cell", "family", "degree"),
    [
        *(
            (cell, "Lagrange", degree)
            for cell in ("tetrahedron", "hexahedron")
            for degree in (1, 2, 3)
        ),
        ("hexahedron", "serendipity", 2),
        ("prism", "Lagrange", 1),
        ("prism", "Lagrange", 2),
    ],
)
def test_fiber_steers_a_free_solid(cell, family, degree):
    """Turned by the fiber's support alone, the solid moves rigidly whatever its shape functions."""
    domain = Block(cells=(2, 1, 1), cell=cell).mesh
    element = basix.ufl.element(family, domain.basix_cell(), degree, shape=(3,))
    u = fem.Function(fem.functionspace(domain, element))
    dx = ufl.dx(metadata={"quadrature_degree": 2 * degree})
    F = ufl.derivative(bts.materials.saint_venant_kirchhoff(u, E=1.0, nu=0.0) * dx, u)
    fiber, vector = bow(), np.array([0.5, -0.3, 0.4])
    support = bts.Support(fiber.start, displacement=(0, 0, 0), rotation=vector)
    run(bts.NonlinearProblem(F, u, [fiber], bcs=[support]), 2)
    points = np.array([(0, 0, 0), (1.7, 0.9, 0.2), (0.4, 0.6, 0.8)])
    arms = points - fiber.start.position
    close(values_at(u, points), Rotation.from_rotvec(vector).apply(arms) - arms, 1e-9)


def mixed_energy(u, p):
    strain = ufl.sym(ufl.grad(u))
    return (ufl.inner(strain, strain) / 3 + p * ufl.div(u) - p**2 / 2e3) * ufl.dx


def solve_mixed(kind):
    domain = mesh.create_box(MPI.COMM_WORLD, [(0, 0, 0), (2, 1, 1)], [3, 2, 2])
    vector, scalar = (
        basix.ufl.element("P", "tetrahedron", k, shape=s) for k, s in [(2, (3,)), (1, ())]
    )
    V = fem.functionspace(domain, vector)
    facets = mesh.locate_entities_boundary(domain, 2, lambda x: np.isclose(x[0], 0))
    if kind == "blocks":
        unknown = [fem.Function(V), fem.Function(fem.functionspace(domain, scalar))]
        F = [ufl.derivative(mixed_energy(*unknown), part) for part in unknown]
        clamp = fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, 2, facets))
        u = unknown[0]
    else:
        index = int(kind == "pressure first")
        W = fem.functionspace(domain, basix.ufl.mixed_element([vector, scalar][:: 1 - 2 * index]))
        w = fem.Function(W)
        F = ufl.derivative(mixed_energy(*ufl.split(w)[:: 1 - 2 * index]), w)
        dofs = fem.locate_dofs_topological((W.sub(index), V), 2, facets)
        clamp, u = fem.dirichletbc(fem.Function(V), dofs, W.sub(index)), w.sub(index)
        unknown = u if kind == "view" else w
    fiber = bow()
    load = bts.PointLoad(fiber.end, force=(1e-4, 0, -1e-4))
    problem = bts.NonlinearProblem(F, unknown, [fiber], bcs=[clamp], loads=[load])
    problem.solve()
    close(problem.reaction(clamp).force, (-1e-4, 0, 1e-4), 1e-13)
    volume_change = domain.comm.allreduce(fem.assemble_scalar(fem.form(ufl.div(u) * ufl.dx)))
    assert abs(volume_change) < 1e-6
    return problem.beams.displacement(fiber.end)


def test_mixed_problem_in_every_notation():
    tips = [solve_mixed(kind) for kind in ("blocks", "mixed", "pressure first", "view")]
    assert np.linalg.norm(tips[0]) > 1e-3
    close(tips, tips[0], 1e-11)


@pytest.mark.parametrize("point", [(1.3, 0.4, 0.7), (1, 0.5, 0.5), (2, 1, 0.2)])
def test_solid_moment_is_a_pure_moment(point):
    solid = Block()
    clamp = solid.fix(x=0)
    problem = solid.problem([], loads=[bts.SolidMoment(point, (4e-3, -2e-3, 3e-3))])
    run(problem, 2)
    assert solid.largest() > 0.05
    close(problem.reaction(clamp), [(0, 0, 0), (-4e-3, 2e-3, -3e-3)], 1e-12)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_solid_moment_bends_a_plane_cantilever(cell):
    domain = mesh.create_rectangle(
        MPI.COMM_WORLD, [(0, -0.1), (5, 0.1)], [25, 1], mesh.CellType[cell]
    )
    V = fem.functionspace(domain, ("P", 2, (2,)))
    u = fem.Function(V)
    dx = ufl.dx(metadata={"quadrature_degree": 4})
    F = ufl.derivative(bts.materials.saint_venant_kirchhoff(u, E=1500.0, nu=0.0) * dx, u)
    clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    problem = bts.NonlinearProblem(
        F, u, [], bcs=[clamp], loads=[bts.SolidMoment((4.9, 0.02), 0.25)]
    )
    run(problem, 4)
    close(values_at(u, [(4, 0)])[0], (4 * np.sin(1) - 4, 4 - 4 * np.cos(1)), 5e-3)
    close(problem.reaction(clamp), [(0, 0, 0), (0, 0, -0.25)], 1e-9)
