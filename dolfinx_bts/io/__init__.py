"""Input and output. Private: import from `dolfinx_bts`."""
