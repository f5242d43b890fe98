"""What the user describes. Private: import from `dolfinx_bts`."""
