"""What studies a fleet rather than plans for it: sweeps, backtests and simulated fleets."""
