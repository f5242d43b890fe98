"""A small model with every kind of state, and readers for what is written of it.

As a script, ``python output_models.py FOLDER`` runs it, going on from the folder's checkpoint.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import dolfinx_bts as bts
from solids import Block

STEPS = 24
SECTION = bts.Section.circle(radius=0.05, E=100.0, nu=0.3)


class Bracket:
    """A bar that leaves a block, and an arm joined to it whose end is turned past pi."""

    def __init__(self, comm=MPI.COMM_WORLD, *, block=None, shift=0.0, section=SECTION, **changes):
        self.solid = block or Block(cells=(3, 2, 2), comm=comm)
        self.solid.fix(x=0)
        shape = {"section": section, "e2": (0, 1, 0)}
        self.bar = bts.line((0.2, 0.4, 0.3), (2.5, 0.4, 0.3), elements=3, name="bar", **shape)
        wire = bts.Section(EA=0.5, GA2=0.2, GA3=0.2, GJ=1e-4, EI2=1e-3, EI3=1e-3)
        self.arm = bts.line((2.5, 0.4, 0.3), (4.5 + shift, 0.4, 0.3), elements=4, section=wire)
        self.turn = bts.Support(self.arm.end, rotation=(7.0, 0, 0))
        self.joint = bts.Joint(self.bar.end, self.arm.start)
        options = {
            "fibers": [self.bar, self.arm],
            "bcs": [self.joint, self.turn],
            "loads": [bts.PointLoad(self.bar.end, force=(0.01, 0, 0.001))],
        }
        self.problem = self.solid.problem(**options | {k: f(self) for k, f in changes.items()})
        self.history = fem.Function(fem.functionspace(self.solid.mesh, ("DG", 0)), name="history")

    def advance(self):
        """Add something to the history that differs between cells and between steps."""
        nodes = self.solid.V.dofmap.list
        cell_means = self.solid.u.x.array.reshape(-1, 3)[nodes, 0].mean(axis=1)
        self.history.x.array[self.history.function_space.dofmap.list[:, 0]] += cell_means

    def results(self):
        """All results as one array, alike on all ranks."""
        along = [self.problem.beams.along(fiber) for fiber in (self.bar, self.arm)]
        names = ("displacement", "triad", "force", "moment", "coupling_force", "coupling_moment")
        arrays = [getattr(results, name) for results in along for name in names]
        arrays += [self.solid.at((2, 1, 1), (1.1, 0.3, 0.6)), *self.problem.reaction(self.turn)]
        return np.concatenate([array.ravel() for array in arrays])


def read_grid(path):
    """Read a file with VTK's own reader."""
    import pyvista
    from vtkmodules import vtkIOXML as readers

    polylines = Path(path).suffix == ".vtp"
    reader = readers.vtkXMLPolyDataReader() if polylines else readers.vtkXMLUnstructuredGridReader()
    errors = []
    reader.AddObserver("ErrorEvent", lambda *event: errors.append(event))
    reader.SetFileName(str(path))
    reader.Update()
    assert not errors
    assert reader.GetOutput().GetNumberOfCells() > 0
    return pyvista.wrap(reader.GetOutput())


def read_series(path):
    """The grids of a .pvd file, by time and part."""
    series = {}
    for entry in ElementTree.parse(path).iter("DataSet"):
        parts = series.setdefault(float(entry.get("timestep")), {})
        assert entry.get("name") not in parts
        parts[entry.get("name")] = read_grid(path.parent / entry.get("file"))
    return series


def run_in(folder):
    model, checkpoint = Bracket(), folder / "state.npz"
    if checkpoint.exists():
        bts.load_checkpoint(checkpoint, model.problem, fields=[model.history])
    with bts.Writer(folder / "series", model.problem) as writer:
        for _ in model.problem.steps(STEPS, progress=False):
            model.advance()
            writer.write()
            bts.save_checkpoint(checkpoint, model.problem, fields=[model.history])


if __name__ == "__main__":
    run_in(Path(sys.argv[1]))
