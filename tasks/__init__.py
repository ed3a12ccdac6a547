"""The steps of a run, together with the input and output that each one does."""
