"""The arguments that the scripts in this folder share."""

import sys

from shiftnmfk_mpi import InputError, figures


def run_from(arguments: list[str], usage: str) -> figures.Run:
    """The run, with its truth if that is given, named on the command line."""
    if len(arguments) not in (2, 3) or arguments[1].startswith("-"):
        sys.exit(usage)
    try:
        return figures.load_run(*arguments[1:])
    except InputError as error:
        sys.exit(str(error))
