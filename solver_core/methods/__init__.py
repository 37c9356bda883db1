"""One module or package for each name that `GET /methods` lists. Each exports a `METHOD`.

A paper's method has its printed `step` first, and then what the practical form adds to it.
"""
