"""Newton's method and the smoothing schedule with which the solvers find hourly prices."""
