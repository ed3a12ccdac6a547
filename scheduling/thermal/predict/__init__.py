"""Forecasts of load and of the response to a setback, for homes and for the fleet."""
