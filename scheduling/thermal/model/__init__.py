"""One home's fitted model and its parts."""
