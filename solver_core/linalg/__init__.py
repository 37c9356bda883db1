"""Sparse linear algebra on the host that several methods share."""
