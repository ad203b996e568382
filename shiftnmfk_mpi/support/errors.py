"""The one exception that means "the user can fix this", and how the others are told from it."""

import os


class InputError(ValueError):
    """Bad input or usage. The message is one line: the file, the cause and the cure."""


def shows_tracebacks() -> bool:
    return bool(os.environ.get("SHIFTNMFK_TRACEBACK"))


def defect_text(error: Exception) -> str:
    """Words for a defect of the program in a stage that a job can do without. Raises any other `error` again."""
    if isinstance(error, InputError | OSError) or shows_tracebacks():
        raise error
    return f"{type(error).__name__}: {error}"
