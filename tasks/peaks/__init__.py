"""Choosing the days on which to call: the system's load, the advice, its study, and what the calls saved."""
