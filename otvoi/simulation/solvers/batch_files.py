"""Starting a solver on Windows, where it is often a batch file such as abaqus.bat.

Only cmd.exe can run one, and it would take an argument's `&` for a second command and expand its `%NAME%`.
So each word reaches it in a variable of the environment, whose value it does not expand again, in quotes.
"""

import os
import re
import shutil
from pathlib import Path

from otvoi.errors import StudyError, brief

_BATCH_SUFFIXES = (".bat", ".cmd")
_PLAIN_WORD = re.compile(r"[\w=,.:+/\\@#$*?\[\]{}~-]+")
_UNSAFE = re.compile(r'["\r\n%]')  # the batch file itself may expand a % again, as `call` does


def windows_command(argv: list[str], folder: Path) -> tuple[list[str] | str, dict[str, str]]:
    """What to give to Popen for a run in `folder`, and the variables to add to its environment."""
    program = _located(argv[0], folder)
    if not program.rstrip(". ").lower().endswith(_BATCH_SUFFIXES):
        return [program, *argv[1:]], {}
    words, variables = [], {}
    for position, word in enumerate([os.path.normpath(program), *argv[1:]]):
        if position and _UNSAFE.search(word):
            raise StudyError(
                f"{brief(word)} cannot be passed to a batch file: it has a quote, a line break or a %"
            )
        if position and _PLAIN_WORD.fullmatch(word):
            words.append(word)
        elif not word:
            words.append('""')
        else:
            variables[f"OTVOI_WORD_{position}"] = word
            words.append(f'"%OTVOI_WORD_{position}%"')
    shell = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{" ".join(words)}"', variables


def _located(program: str, folder: Path) -> str:
    """Windows tries no extension but .exe, and takes a relative path from our folder, not the run's."""
    if not os.path.dirname(program):
        return os.path.abspath(on_path) if (on_path := shutil.which(program)) else program
    return next(filter(os.path.isfile, with_extensions(str(folder / program))), program)


def with_extensions(path: str) -> list[str]:
    """The files that a program's path may mean on this system."""
    extensions = os.environ.get("PATHEXT", ".EXE;.BAT;.CMD").lower().split(";") if os.name == "nt" else []
    with_each = [path + extension for extension in extensions]
    return [path, *with_each] if os.path.splitext(path)[1] else [*with_each, path]
