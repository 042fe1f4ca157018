"""Errors whose message is meant for the user, and is shown without a traceback."""


class GrbsearchError(Exception):
    """A problem that the user can act on. The message names the cause."""


class ConfigError(GrbsearchError):
    """A campaign, an option or the installation is wrong."""


class DataError(GrbsearchError):
    """A data file cannot be used."""


class StorageError(GrbsearchError):
    """A store or results folder cannot be read or written."""
