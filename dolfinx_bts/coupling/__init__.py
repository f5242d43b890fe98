"""Solid triads and coupling kernels. Private: import from `dolfinx_bts`."""
