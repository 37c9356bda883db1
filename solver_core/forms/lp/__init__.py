"""The forms of a linear program: scaled, with slack columns, and in standard form."""
