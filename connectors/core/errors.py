"""The errors that reach a user as one sentence."""


class RunError(Exception):
    """A run cannot go on, and the message names the cause. The command exits with 1."""


class UsageError(RunError):
    """The call itself is wrong, such as options that contradict each other. Exit status 2."""
