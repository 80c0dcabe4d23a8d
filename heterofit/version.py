"""The release, apart from the package so that its own modules can read it."""

__version__ = "0.2.0"
