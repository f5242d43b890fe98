"""The tangent matrix: one PETSc matrix, built around a value array that kernels add to."""

import contextlib
from collections.abc import Iterator, Sequence

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from dolfinx_bts._jit import kernel
from dolfinx_bts._parallel import exchange
from dolfinx_bts._types import Floats, Ints
from dolfinx_bts.assembly._layout import Layout, check_index_range

Pairs = tuple[Ints, Ints]


def _distinct(keys: Ints) -> Ints:
    """Like np.unique, but by sorting in place, which is faster for millions of keys."""
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys


@kernel
def add_items(
    indices: Ints,
    pairs: Ints,
    slots: Ints,
    width: int,
    first_spin: int,
    to_spin: Floats,
    residuals: Floats,
    tangents: Floats,
    vector: Floats,
    values: Floats,
) -> None:
    """Add the residuals and tangents of n items to a local vector and to the matrix's values.

    Args:
        indices: (n, m) first local unknown of each block.
        pairs: (p, 2) row and column of the blocks that are not zero.
        slots: (n, p, 2) their places in ``values``, and the distances between their rows.
        width: The unknowns in a block.
        first_spin, to_spin: Columns from this block on carry T(theta)^-1, (n, k, 3, 3).
        residuals: (n, m, 3).
        tangents: (n, 3 m, 3 m), or empty.
        vector, values: The targets.
    """
    for s in range(len(residuals)):
        for b in range(indices.shape[1]):
            for i in range(width):
                vector[indices[s, b] + i] += residuals[s, b, i]
    for s in range(len(tangents)):
        K = tangents[s]
        for p in range(len(pairs)):
            row, column = 3 * pairs[p, 0], 3 * pairs[p, 1]
            spin = pairs[p, 1] - first_spin
            for i in range(width):
                x, y, z = K[row + i, column], K[row + i, column + 1], K[row + i, column + 2]
                if 0 <= spin < to_spin.shape[1]:
                    J = to_spin[s, spin]
                    x, y, z = (
                        x * J[0, 0] + y * J[1, 0] + z * J[2, 0],
                        x * J[0, 1] + y * J[1, 1] + z * J[2, 1],
                        x * J[0, 2] + y * J[1, 2] + z * J[2, 2],
                    )
                at = slots[s, p, 0] + i * slots[s, p, 1]
                values[at] += x
                values[at + 1] += y
                if width == 3:
                    values[at + 2] += z


@kernel
def _add_nodes(slots: Ints, bs: int, source: Floats, values: Floats) -> None:
    for k in range(len(slots)):
        for i in range(bs):
            for j in range(bs):
                values[slots[k, 0] + i * slots[k, 1] + j] += source[(k * bs + i) * bs + j]


class Matrix:
    """A PETSc AIJ matrix that shares its values with NumPy.

    ``values`` holds three CSR matrices in a row: the owned rows with owned columns, the owned
    rows with other columns (PETSc's own split), and the ghost rows, which `finish` sends off.
    The pattern is kept in nodes of ``layout.block_size`` unknowns.

    Args:
        layout: The numbering.
        solid: Local rows and global columns of the first unknowns of the solid's nodes.
        blocks: Likewise, of further blocks.
        width: The unknowns in such a block.
    """

    def __init__(
        self, layout: Layout, solid: Sequence[Pairs], blocks: Sequence[Pairs], width: int
    ) -> None:
        self._layout, self._bs = layout, layout.block_size
        self._owned, self._columns = layout.size // self._bs, layout.global_size // self._bs
        self._keys: Ints = self._pattern(solid, blocks, width)
        rows = self._owned + len(layout.to_global) // self._bs
        self._pointers = np.searchsorted(self._keys, np.arange(rows + 1) * self._columns)
        most = layout.comm.allreduce(len(self._keys) * self._bs**2, op=MPI.MAX)
        check_index_range(most, "matrix entries on one rank (more ranks share them)")

        self.values = np.zeros(len(self._keys) * self._bs**2)
        inside = self._part(0, self._owned, layout.first // self._bs)
        outside = self._part(self._owned, 2 * self._owned, 0)
        self._ghost_rows = self._part(2 * self._owned, rows, 0)
        size = (layout.size, layout.global_size)
        self.A = PETSc.Mat().createAIJWithArrays((size, size), (inside, outside), comm=layout.comm)
        self.A.setBlockSize(self._bs)
        self.A.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, True)
        self.A.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.A.setOption(PETSc.Mat.Option.NO_OFF_PROC_ZERO_ROWS, True)

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        """Sort keys, in the order of ``values``, of local rows and global columns."""
        layout = self._layout
        inside = (rows < layout.size) & (columns >= layout.first)
        inside &= columns < layout.first + layout.size
        return (rows // self._bs + self._owned * ~inside) * self._columns + columns // self._bs

    def _pattern(self, solid: Sequence[Pairs], blocks: Sequence[Pairs], width: int) -> Ints:
        layout, bs = self._layout, self._bs
        nodes = np.arange(0, layout.size, bs)
        found = [_distinct(self._key(r.ravel(), c.ravel())) for r, c in blocks]
        within = np.arange(width // bs)
        within = (within[:, None] * self._columns + within).ravel()
        keys = (_distinct(np.concatenate([nodes[:0], *found]))[:, None] + within).ravel()

        ghost_rows, columns = np.divmod(
            keys[keys >= 2 * self._owned * self._columns], self._columns
        )
        rows = layout.to_global[(ghost_rows - self._owned) * bs]
        owners = np.searchsorted(layout.ranges, rows, side="right") - 1
        rows, columns = exchange(layout.comm, owners, rows, columns * bs)
        others = [(rows - layout.first, columns), (nodes, nodes + layout.first), *solid]
        return _distinct(np.concatenate([keys, *(self._key(r, c) for r, c in others)]))

    def _part(self, first: int, last: int, first_column: int) -> tuple[Ints, Ints, Floats]:
        """The CSR arrays of a range of node rows."""
        bs, start, stop = self._bs, self._pointers[first], self._pointers[last]
        columns = self._keys[start:stop] % self._columns - first_column
        pointers = self._pointers[first : last + 1] - start
        filler = np.ones((stop - start, bs, bs), dtype=np.int8)
        shape = (bs * (last - first), bs * self._columns)
        indices = (array.astype(PETSc.IntType) for array in (columns, pointers))
        pattern = sparse.bsr_array((filler, *indices), shape=shape).tocsr()
        return (
            pattern.indptr.astype(PETSc.IntType, copy=False),
            pattern.indices.astype(PETSc.IntType, copy=False),
            self.values[bs**2 * start : bs**2 * stop],
        )

    def slots(self, rows: Ints, columns: Ints) -> Ints:
        """(..., 2): where blocks begin in ``values``, and how far apart their rows are."""
        keys = self._key(rows, columns)
        row = keys // self._columns
        start = self._pointers[row]
        slots = np.empty((*keys.shape, 2), dtype=PETSc.IntType)
        slots[..., 0] = self._bs * (self._bs * start + np.searchsorted(self._keys, keys) - start)
        slots[..., 1] = self._bs * (self._pointers[row + 1] - start)
        return slots

    def add_nodes(self, slots: Ints, source: Floats) -> None:
        """Add dense blocks of the layout's block size, stored one after the other."""
        _add_nodes(slots, self._bs, source, self.values)

    def forget_pattern(self) -> None:
        """Free what only `slots` needs."""
        del self._keys, self._pointers

    def finish(self) -> None:
        """Add the ghost rows to their owners', and tell PETSc that the values have changed."""
        ghosts = self._layout.ghosts.astype(PETSc.IntType)
        if len(self._ghost_rows[1]):
            self.A.setValuesIJV(*self._ghost_rows, PETSc.InsertMode.ADD, ghosts)
        self.A.assemble()

    @contextlib.contextmanager
    def absolute(self) -> Iterator[PETSc.Mat]:
        """The matrix of absolute values, for a moment and without a copy."""
        negative = self.values < 0
        np.abs(self.values, out=self.values)
        try:
            yield self.A
        finally:
            np.negative(self.values, out=self.values, where=negative)
