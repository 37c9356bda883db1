"""`halpern` on a linear program, on the CPU. Importing these modules loads Numba."""
