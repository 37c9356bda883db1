"""Linear algebra that several methods share: one factorisation or iteration of each kind."""
