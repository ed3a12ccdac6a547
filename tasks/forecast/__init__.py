"""From the history to a model of each premise, and on to the day's checked cube."""
