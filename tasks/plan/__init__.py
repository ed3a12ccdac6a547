"""From the cube to the day's plans."""
