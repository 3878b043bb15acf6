"""End the command line after a failure with a message of one line and an exit status."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ilgpipe.errors import ConvergenceError, InputError
from ilgpipe.limits import MB, DeniedError, is_out_of_memory, reserved

OTHER_FAILURE, INVALID_INPUT, NO_CONVERGENCE = 1, 2, 3


@contextmanager
def exiting_on_errors() -> Iterator[None]:
    """Turn each expected error into a message and an exit status. Other errors propagate."""
    try:
        with reserved(4 * MB):  # released on an error, to leave memory for the message
            yield
    except InputError as error:
        _leave(INVALID_INPUT, f"error: {error}")
    except ConvergenceError as error:
        _leave(NO_CONVERGENCE, f"no convergence: {error}")
    except DeniedError as error:
        _leave(OTHER_FAILURE, f"error: {error}")
    except Exception as error:
        if is_out_of_memory(error):
            _leave(OTHER_FAILURE, "error: out of memory; with more, the same command continues")
        if isinstance(error, OSError):
            _leave(OTHER_FAILURE, f"error: {_in_words(error)}")
        raise


def _in_words(error: OSError) -> str:
    if error.strerror:
        return f"{error.filename or 'output'}: {error.strerror}"
    # A library's own error has only a text, and `replacing` adds the path to that.
    return f"{error.filename}: {error.__cause__}" if error.filename else str(error)


def _leave(status: int, message: str) -> None:
    print(message, file=sys.stderr)
    sys.exit(status)
