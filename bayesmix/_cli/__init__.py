"""The command line. Results go to standard output, and progress and warnings to standard error."""

import os
import sys
import warnings

from bayesmix._cli.advice import for_the_shell
from bayesmix._cli.app import app
from bayesmix._cli.terminal import caution, tell
from bayesmix._errors import DataError, FitWarning, ModelError


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = lambda message, *_, **__: caution(str(message))
        try:
            app(prog_name="bayesmix")
        except (DataError, ModelError) as error:
            tell(f"Error: {for_the_shell(str(error))}")
            sys.exit(2)
        except ImportError as error:  # a broken installation
            tell(f"Error: {error}")
            sys.exit(1)
        except BrokenPipeError:  # as after `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
