"""Every error a user can meet, each with its documented exit code."""

from __future__ import annotations


class FritaeError(Exception):
    """A failure whose message names the cause and the remedy."""

    exit_code = 1


class ConfigError(FritaeError):
    """An option or a config key is missing, unknown or out of range."""

    exit_code = 2


class DataError(FritaeError):
    """An input file is missing, empty, ambiguous or damaged."""

    exit_code = 3


class RefusalError(FritaeError):
    """The record or the limits do not allow a controller that can be trusted."""

    exit_code = 4


class LinkError(FritaeError):
    """The PLC cannot be reached, or a request got no answer. A write may have landed."""

    exit_code = 5


class TagError(FritaeError):
    """The PLC answers, but a tag is missing, of the wrong type or refused."""

    exit_code = 6


class SafetyError(FritaeError):
    """A check, a trip or the operator stopped the step."""

    exit_code = 7


class VerificationError(FritaeError):
    """The deployed controller did clearly worse than predicted."""

    exit_code = 8


class StorageError(FritaeError):
    """A file cannot be written, or writing it would replace earlier work."""

    exit_code = 9
