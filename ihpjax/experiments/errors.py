"""The error raised for anything that the user can put right."""


class InputError(ValueError):
    """A config, file or folder cannot be used. The message names the cause; the command line exits with 2."""
