"""What thermostats were told, from the ledger and from files, and the season's limits on it."""
