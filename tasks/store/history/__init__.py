"""Meter and weather history: an append-only log of the input files that were read."""
