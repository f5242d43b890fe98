"""Awkward meshes of solids whose shape is known in closed form.

In its own coordinates every solid is the unit cube, perhaps with a hole along z. It may be
arched, scaled, turned and moved.
"""

import functools
from dataclasses import dataclass

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh
from scipy.spatial.transform import Rotation

HOLE = np.array([[0.25, 0.5], [0.25, 0.75]])
APEX = 0.58  # Of the arch. No node is there, so cells bulge past their nodes.


@dataclass(frozen=True)
class Solid:
    """A recipe for a mesh. Its arrays are whole, and the same on every rank."""

    cell: str = "hexahedron"
    divisions: tuple[int, int, int] = (4, 4, 4)
    degree: int = 1
    variant: str = "equispaced"  # Or another Lagrange variant, or "serendipity".
    gmsh: str | None = None  # "unstructured" or "transfinite"
    warp: float = 0.0
    grading: float = 1.0
    arch: float = 0.0
    hole: bool = False
    turned: bool = False
    size: float = 1.0
    offset: float = 0.0

    @functools.cached_property
    def rotation(self):
        return Rotation.from_rotvec(np.array([0.3, -0.7, 0.5]) * self.turned).as_matrix()

    def to_space(self, points):
        """Map points (..., 3) of the unit cube to space."""
        lift = self.arch * (points[..., :1] - APEX) ** 2 * [0, 0, -1]
        return self.size * (points + lift) @ self.rotation.T + self.offset

    @functools.cached_property
    def element(self):
        """The scalar element of the geometry."""
        if self.variant == "serendipity":
            return _nodal_serendipity()
        variant = basix.LagrangeVariant[self.variant]
        return basix.ufl.element("Lagrange", self.cell, self.degree, lagrange_variant=variant)

    @functools.cached_property
    def arrays(self):
        """The nodes of each cell, and the nodes' coordinates."""
        corners = _gmsh_cube(self) if self.gmsh else _regular_cube(self)
        if self.hole:
            centers = corners.mean(axis=1)[:, :2]
            corners = corners[~((HOLE[:, 0] < centers) & (centers < HOLE[:, 1])).all(axis=1)]
        linear = basix.ufl.element("Lagrange", self.cell, 1)
        nodes = (linear.tabulate(0, self.element.basix_element.points)[0] @ corners).reshape(-1, 3)
        _, first, cells = np.unique(nodes.round(9), axis=0, return_index=True, return_inverse=True)
        x = nodes[first]
        # The warp moves no node off the surface, and keeps the arch a polynomial in each cell.
        wave = np.cos(4 * x[:, [1, 2, 0]] + 1) * np.cos(3 * x[:, [2, 0, 1]])
        x = x + self.warp * 4 * x * (1 - x) * wave * [self.arch == 0, 1, 1]
        if self.grading != 1:
            growth = self.grading ** (np.array(self.divisions) / (np.array(self.divisions) - 1))
            x = (growth**x - 1) / (growth - 1)
        return cells.reshape(len(corners), -1), self.to_space(x)

    def mesh(self, comm=MPI.COMM_WORLD, partitioner=None):
        """Build the DOLFINx mesh."""
        cells, x = (array if comm.rank == 0 else array[:0] for array in self.arrays)
        element = basix.ufl.blocked_element(self.element, shape=(3,))
        return mesh.create_mesh(comm, cells, element, x, partitioner)

    def push_forward(self, cells, reference):
        """Return x (n, 3) and dx/dX (n, 3, 3) at one reference point in each of n cells."""
        nodes = self.arrays[1][self.arrays[0][cells]]
        table = self.element.basix_element.tabulate(1, np.ascontiguousarray(reference))[..., 0]
        values = np.einsum("dna,nai->nid", table, nodes - nodes[:, :1])
        return nodes[:, 0] + values[..., 0], values[..., 1:]


def _nodal_serendipity():
    """The 20-node hexahedron: the serendipity space, with the outer nodes of the 27-node one."""
    space = basix.ufl.element("serendipity", "hexahedron", 2).basix_element
    full = basix.ufl.element("Lagrange", "hexahedron", 2).basix_element
    points = [[x if dim < 2 else x[:0] for x in full.x[dim]] for dim in range(4)]
    values = [[m if dim < 2 else m[:0, :, :0] for m in full.M[dim]] for dim in range(4)]
    traits = full.map_type, full.sobolev_space, False, 1, 2
    return basix.ufl.custom_element(full.cell_type, (), space.wcoeffs, points, values, 0, *traits)


def _regular_cube(solid):
    cube = mesh.create_unit_cube(MPI.COMM_SELF, *solid.divisions, mesh.CellType[solid.cell])
    return cube.geometry.x[cube.geometry.dofmaps[0]]


def _gmsh_cube(solid):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for bound in ("Min", "Max"):
            gmsh.option.setNumber(f"Mesh.MeshSize{bound}", 1 / solid.divisions[0])
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        if solid.gmsh == "transfinite":
            gmsh.model.mesh.setTransfiniteAutomatic()
            for _, curve in gmsh.model.getEntities(1):
                gmsh.model.mesh.setTransfiniteCurve(curve, solid.divisions[0] + 1)
        elif solid.cell == "hexahedron":
            gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 2)
        gmsh.model.mesh.generate(3)
        tags, x, _ = gmsh.model.mesh.getNodes()
        (cells,) = gmsh.model.mesh.getElements(3)[2]
    finally:
        gmsh.finalize()
    order = [0, 1, 3, 2, 4, 5, 7, 6] if solid.cell == "hexahedron" else [0, 1, 2, 3]
    x = x.reshape(-1, 3)[np.argsort(tags)]
    return x[np.searchsorted(np.sort(tags), cells)].reshape(-1, len(order), 3)[:, order]


SOLIDS = {
    "hexahedra": Solid(),
    "tetrahedra": Solid("tetrahedron", (3, 3, 3)),
    "prisms": Solid("prism", turned=True),
    "hexahedra with a hole": Solid(hole=True, turned=True),
    "tetrahedra with a hole": Solid("tetrahedron", hole=True),
    "hundred layers": Solid(divisions=(100, 2, 2)),
    "gmsh tetrahedra": Solid("tetrahedron", gmsh="unstructured"),
    "gmsh hexahedra": Solid(divisions=(2, 2, 2), gmsh="unstructured"),
    "gmsh transfinite": Solid(gmsh="transfinite"),
    "warped hexahedra": Solid(warp=0.15),
    "warped prisms": Solid("prism", warp=0.15),
    "graded hexahedra": Solid(divisions=(6, 6, 6), grading=1000),
    "graded tetrahedra": Solid("tetrahedron", (5, 5, 5), grading=1000, turned=True),
    "curved hex27": Solid(divisions=(3, 3, 3), degree=2, warp=0.15),
    "curved hex64": Solid(divisions=(2, 2, 2), degree=3, variant="gll_warped", warp=0.15),
    "curved tet20": Solid("tetrahedron", (2, 2, 2), degree=3, variant="gll_isaac", warp=0.1),
    "arched hex20": Solid(divisions=(3, 3, 3), degree=2, variant="serendipity", warp=0.1, arch=1),
    "arched tet10": Solid("tetrahedron", (3, 3, 3), degree=2, warp=0.1, arch=1, turned=True),
    "arched prism18": Solid("prism", (3, 3, 3), degree=2, warp=0.1, arch=1),
    "arched thin hex27": Solid(divisions=(2, 2, 30), degree=2, arch=2),
    "far hexahedra": Solid(warp=0.1, offset=1e6),
    "far tetrahedra": Solid("tetrahedron", (3, 3, 3), turned=True, offset=1e6),
    "micrometre hexahedra": Solid(warp=0.1, turned=True, size=1e-6),
    "micrometre tetrahedra": Solid("tetrahedron", gmsh="unstructured", size=1e-6),
}
