"""The errors that reach a user as one sentence."""


class RunError(Exception):
    """A run cannot go on, and the message names the cause. The command exits with 1.

    >>> from streamhmm.connectors import Daemon, Settings
    >>> Daemon(Settings("absent.csv")).run()
    Traceback (most recent call last):
    streamhmm.connectors.core.errors.RunError: There is no file absent.csv.
    """


class UsageError(RunError):
    """The call itself is wrong, such as options that contradict each other. Exit status 2.

    >>> from streamhmm.connectors import Settings
    >>> Settings("flow.csv", start="now")
    Traceback (most recent call last):
    streamhmm.connectors.core.errors.UsageError: --start must be earliest or latest
    """
