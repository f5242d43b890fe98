"""Slender beams embedded in DOLFINx solids."""

from mpi4py import MPI  # noqa: F401
