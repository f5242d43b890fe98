"""Where fibers cross cells. Private: import from `dolfinx_bts`."""
