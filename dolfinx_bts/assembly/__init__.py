"""The distributed system. Private: import from `dolfinx_bts`."""
