"""The solid's tangent with short fibers condensed into it."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from dolfinx_bts._parallel import on_all_ranks
from dolfinx_bts._types import Flags, Ints

# A condensed fiber couples all the solid's unknowns along it, so long ones are left out.
_MOST_UNKNOWNS = 200
_MOST_COUPLINGS = 12_000


def _row_lengths(matrix: PETSc.Mat) -> Ints:
    return np.diff(matrix.getValuesCSR()[0])


def _block_inverse(local: sparse.csr_array, couplings: Ints, whole: Flags) -> sparse.csr_array:
    """The inverse of the small connected blocks whose rows are all ``whole``; zero elsewhere."""
    from scipy.sparse.csgraph import connected_components  # Slow to import.

    count, group = connected_components(local, directed=False)
    sizes = np.bincount(group, minlength=count)
    fit = (sizes <= _MOST_UNKNOWNS) & (np.bincount(group, couplings, count) <= _MOST_COUPLINGS)
    fit &= np.bincount(group, ~whole, count) == 0
    order = np.argsort(group, kind="stable")
    inverse = sparse.csr_array(local.shape)
    for size in np.unique(sizes[fit]):
        members = order[(fit & (sizes == size))[group[order]]].reshape(-1, size)
        rows, columns = (
            a.ravel() for a in np.broadcast_arrays(members[:, :, None], members[:, None])
        )
        blocks = np.linalg.inv(local[rows, columns].reshape(-1, size, size))
        inverse += sparse.csr_array((blocks.ravel(), (rows, columns)), shape=local.shape)
    return inverse


def condensed(A: PETSc.Mat, fibers: PETSc.IS, solid: PETSc.IS) -> PETSc.Mat:
    """A_ss - A_sf A_ff^-1 A_fs, over the fibers that are short and lie on one rank."""
    within, pulled = A.createSubMatrix(fibers, fibers), A.createSubMatrix(fibers, solid)
    pointers, columns, values = within.getDiagonalBlock().getValuesCSR()
    local = sparse.csr_array((values, columns, pointers), shape=(len(pointers) - 1,) * 2)
    with on_all_ranks(A.comm.tompi4py()):
        inverse = _block_inverse(
            local, _row_lengths(pulled), _row_lengths(within) == np.diff(pointers)
        )
    indices = (inverse.indptr, inverse.indices + within.getOwnershipRange()[0])
    csr = (*(array.astype(PETSc.IntType) for array in indices), -inverse.data)
    negative = PETSc.Mat().createAIJ(within.getSizes(), csr=csr, comm=A.comm)
    pushed, bare = A.createSubMatrix(solid, fibers), A.createSubMatrix(solid, solid)
    response = negative.matMult(pulled)
    stiffening = pushed.matMult(response)
    bare.axpy(1.0, stiffening, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    for matrix in (within, pulled, negative, pushed, response, stiffening):
        matrix.destroy()
    return bare
