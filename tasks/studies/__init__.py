"""Studies of a fleet that publish no plan: sweeps, backtests and simulations."""
