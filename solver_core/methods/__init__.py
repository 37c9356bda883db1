"""One module per method; `solver_core.catalogue` lists them."""
