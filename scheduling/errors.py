"""The errors that solvers raise. Bad data raises a plain ValueError instead."""


class SolverUnavailableError(RuntimeError):
    """The solver that was asked for is not installed or not licensed."""


class SolverFailedError(RuntimeError):
    """A solver stopped without an answer that its lower bound certifies."""
