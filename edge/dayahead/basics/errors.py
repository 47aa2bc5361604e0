"""Errors that a user can act on. The command line prints them without a traceback."""


class DayaheadError(Exception):
    """The message names the place, the cause and the way out."""


class SiteError(DayaheadError):
    """The site file is unreadable or wrong."""


class HistoryError(DayaheadError):
    """A history file is unreadable, wrong or too short."""


class BundleError(DayaheadError):
    """A model bundle is damaged, too new, or made for another site."""


class StateError(DayaheadError):
    """The state folder can't be used."""


class MessageError(DayaheadError):
    """An MQTT message is malformed or impossible."""
