"""Errors of a stored catalogue. The rest of the family is in :mod:`descriptors.errors`."""

from descriptors.errors import CoverdexError, InputError, UsageError


class CatalogError(CoverdexError):
    """A catalogue is missing, foreign, too new, locked, damaged or cannot be written."""


class NoCatalogError(CatalogError, UsageError):
    """The location holds no catalogue that this release can open."""


class DamagedFileError(CatalogError):
    """A file that the manifest names is missing or is not what was written."""


class UnknownTrackError(InputError):
    """No track in the catalogue has that id or path."""


class GoneError(InputError):
    """A track's files no longer hold the audio that was indexed."""
