"""The `setback` command. Each command imports what it needs, so that light ones start at once."""

from flows.cli.program import app, main

__all__ = ["app", "main"]
