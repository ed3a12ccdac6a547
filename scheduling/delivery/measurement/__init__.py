"""Measurement and verification (M&V) of an event, and calibration of the response model on it."""
