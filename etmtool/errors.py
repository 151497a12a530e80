"""The errors that users see as a short message instead of a traceback."""


class EtmtoolError(Exception):
    """The work could not be done; the message says why and what to do."""


class InputError(EtmtoolError):
    """A dump is unreadable, inconsistent or lacks what was asked of it."""


class UsageError(EtmtoolError):
    """An option is malformed or does not fit the others."""
