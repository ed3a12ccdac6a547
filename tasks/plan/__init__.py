"""Poses and solves the day's plans from the cube."""
