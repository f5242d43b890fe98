"""Problems and solvers. Private: import from `dolfinx_bts`."""
