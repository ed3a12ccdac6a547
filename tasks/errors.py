"""The failures that the command line tells apart."""


class InputError(Exception):
    """A mistake in settings or files. The message names the file, the row or key, and the remedy."""


class RunError(Exception):
    """A failure that is not in the user's input, such as a full disk or a service that does not answer."""


class DamagedError(RunError):
    """A document in the store cannot be read."""
