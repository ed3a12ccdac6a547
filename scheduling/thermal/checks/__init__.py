"""Checks on the weather, scores of forecasts, and the baselines that they are scored against."""
