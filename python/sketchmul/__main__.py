"""The `sketchmul` command."""

import os
import signal
import sys
from collections.abc import Sequence

from . import _core


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command on `arguments`, or on those of the process, and returns its exit code."""
    if arguments is None:
        arguments = sys.argv[1:]
        # End quietly, as other commands do, when the reader of the output has seen enough.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    return int(_core.files.run_command([os.fsencode(argument) for argument in arguments]))


if __name__ == "__main__":
    sys.exit(main())
