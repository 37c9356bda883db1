"""Sensor localization: starts, the maximum-likelihood fit, and an honest word on each position."""
