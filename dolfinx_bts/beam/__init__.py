"""Beam element kernels. Private: import from `dolfinx_bts`."""
