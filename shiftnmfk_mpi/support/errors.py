"""The one exception that means "the user can fix this"."""


class InputError(ValueError):
    """Bad input or usage. The message is one line: the file, the cause and the cure."""
