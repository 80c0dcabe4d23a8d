"""Commands as the user's shell must be given them."""

import re
import shlex
import sys
from collections.abc import Sequence

_BARE = re.compile(r"--[\w-]+|\w[\w.:/\\=-]*")
_SPECIAL_TO_POWERSHELL = re.compile(r'[$`"“”„%]|\\$|^$')
_LOST_BY_POWERSHELL_5 = re.compile(r'"|\s.*\\$|^$')


def argument(text: str) -> str:
    """On Windows, for the Command Prompt."""
    if sys.platform != "win32":
        return shlex.quote(text)
    if _BARE.fullmatch(text):
        return text
    # %PATH% is expanded even within quotes, but %"PATH"% names no variable.
    return "%".join(map(_in_double_quotes, text.split("%")))


def _in_double_quotes(text: str) -> str:
    """A quote is doubled, since after a backslash it would end the quoting for the shell."""
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""')
    return f'"{escaped}"'


def commands(program: str, arguments: Sequence[str]) -> dict[str, str]:
    """By the shell's name, or under an empty name if one line serves."""
    rest = " ".join(map(argument, arguments))
    if sys.platform != "win32" or not any(map(_SPECIAL_TO_POWERSHELL.search, arguments)):
        return {"": f"{program} {rest}"}
    line = " ".join([program, *map(_in_single_quotes, arguments)])
    if any(map(_LOST_BY_POWERSHELL_5.search, arguments)):  # so hand the line on as it stands
        line = f"& {{ $PSNativeCommandArgumentPassing = 'Legacy'; {program} --% {rest}\n}}"
    return {"the Command Prompt": f"{program} {rest}", "PowerShell": line}


def _in_single_quotes(text: str) -> str:
    return text if _BARE.fullmatch(text) else "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", text) + "'"
