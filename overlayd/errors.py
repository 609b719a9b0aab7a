"""Failures that a user can act on. The command line prints them without a traceback."""


class OverlaydError(Exception):
    """Something failed at run time."""

    exit_status = 1


class InputError(OverlaydError):
    """A file, an option or a name is wrong."""

    exit_status = 2
