"""The ``heterofit`` command. Results go to stdout and everything else to stderr."""

import gc
import logging
import os
import sys


def main() -> None:
    from comparisons.cli import streams
    from comparisons.cli.commands import app

    os.environ["MPLBACKEND"] = "agg"
    # Imports make objects by the million and free none; searching them costs a fifth of a run.
    gc.set_threshold(500_000)
    streams.prepare()
    log = logging.getLogger("heterofit")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app(_arguments(), prog_name="heterofit")
    except ValueError as error:
        from heterofit.errors import InputError
        from heterofit.reporting.text import printable

        if not isinstance(error, InputError):
            raise
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # spares the search at exit too
        if cause := streams.lost_output():
            print(f"Error: Cannot write to standard output: {cause}.", file=sys.stderr)
            sys.exit(2)


def _arguments() -> list[str]:
    """Left to itself on Windows, Click takes "~ age" for a home folder and "q*" for files."""
    home = ("~/", "~\\") if sys.platform == "win32" else ()
    return [os.path.expanduser(text) if text.startswith(home) else text for text in sys.argv[1:]]
