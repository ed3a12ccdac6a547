"""Choosing a block for each home, so that what the buildings deliver follows the goal."""
