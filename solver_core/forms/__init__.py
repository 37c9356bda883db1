"""Other forms of a problem that suit a method better, each with its way back."""
