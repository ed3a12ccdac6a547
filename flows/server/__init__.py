"""The Prefect server that a command starts, and the deployments, alerts and watch that `serve` adds to it."""
