"""The command line. Results go to standard output, and progress and warnings to standard error."""

import errno
import os
import sys
import warnings

from bayesmix._cli.advice import advising, for_the_shell
from bayesmix._cli.app import app, flags_by_command
from bayesmix._cli.terminal import caution, tell
from bayesmix._engine.background import INTERRUPTED, will_exit_interrupted
from bayesmix._errors import ComputationError, DataError, FitWarning, ModelError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main() -> None:
    commands = flags_by_command()
    command = next((word for word in sys.argv[1:] if word in commands), "")
    with warnings.catch_warnings(), advising(command, commands):
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = lambda message, *_, **__: caution(str(message))
        try:
            app(prog_name="bayesmix")
        except SystemExit as stop:
            if stop.code == INTERRUPTED:
                will_exit_interrupted()
            raise
        except (DataError, ModelError) as error:
            tell(f"Error: {for_the_shell(str(error))}")
            sys.exit(2)
        except (ImportError, ComputationError) as error:  # no fault of the user's input
            tell(f"Error: {error}")
            sys.exit(1)
        except BrokenPipeError:  # as after `| head`
            _discard_output()
            sys.exit(1)
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            _discard_output()
            tell(f"Error: Cannot write the output: {error.strerror}. Send it where there is room.")
            sys.exit(2)


def _discard_output() -> None:
    """Or Python would try again to write it on leaving."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
