"""The inputs of Albert and Rajagopal's experiment, by clock hour from midnight."""

import numpy as np

__all__ = ["AUTHORS_GOAL", "AUTHORS_PENALTY"]

AUTHORS_GOAL = np.repeat([15.0, 10.0, 25.0, 20.0], [6, 8, 4, 6])
"""kWh to shed in each hour."""

AUTHORS_PENALTY = np.repeat([0.10074, 0.28719, 0.17528], [10, 11, 3])
"""Cost of a squared kWh of mismatch in each hour, after PG&E's time-of-use rate."""

AUTHORS_GOAL.flags.writeable = False
AUTHORS_PENALTY.flags.writeable = False
