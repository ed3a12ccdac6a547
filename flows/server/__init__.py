"""The Prefect server that a command starts, and the deployments, alerts and crash checks of `serve`."""
