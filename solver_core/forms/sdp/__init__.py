"""The forms of a semidefinite program, and its constraint map on the device."""
