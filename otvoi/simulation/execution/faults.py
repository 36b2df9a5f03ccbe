"""Whose fault a failed run is: the model's at that point, or the machine's."""

import errno
import re
import subprocess

from otvoi.errors import ModelError


class RunFailed(Exception):
    """One run failed, for a reason that needs no traceback."""


class Killed(RunFailed):
    """From outside, by a signal. That says nothing of the point, unless it happens there again."""


class MachineFault(ModelError):
    """No point could be run just now, so this one is not stored as a failure."""


UNHARMED = "The point is not stored as a failure, so mend this and run the same command again"
_ERRORS = "ENOSPC EDQUOT EROFS EFBIG EMFILE ENFILE EIO ESTALE EACCES EAGAIN"
_CODES = {getattr(errno, name) for name in _ERRORS.split() if hasattr(errno, name)}
_TROUBLE = (
    r"fail|error|denied|expired|unavailable|unable|cannot|not (available|found|respond)|exceeded|is down"
)
_SIGNS = re.compile(
    r"no space left|disk (is )?full|disk quota|read-only file ?system|file size limit|file too large"
    r"|stale (nfs )?file handle|too many open files|command not found|error while loading shared libraries"
    rf"|licen[cs]e(?!d)\w*.{{0,60}}\b({_TROUBLE}|in use)"
    rf"|\b({_TROUBLE}|no|waiting for)\b.{{0,40}}licen[cs]e(?!d)"
    r"|flexlm|flexnet|licensed number of users",
    re.IGNORECASE,
)
_OUTSIDE = (1, 2, 9, 15)  # SIGHUP, SIGINT, SIGKILL and SIGTERM
_FILE_TOO_LARGE = 25


def of_status(status: int) -> Exception:
    """A shell reports its child's signal as 128 plus the number."""
    text = f"exit status {status}" if status > 0 else f"killed by signal {-status}"
    number = -status if status < 0 else status - 128
    if status in (126, 127):
        return MachineFault(f"{text}: a program is missing, or cannot be started")
    if number == _FILE_TOO_LARGE:
        return MachineFault(f"{text}: a file is over the size limit")
    return Killed(text) if number in _OUTSIDE else RunFailed(text)


def blames_machine(text: str) -> bool:
    return bool(_SIGNS.search(text))


def of_exception(error: BaseException) -> type[Exception]:
    """The kind of fault behind what a Python model raised."""
    if isinstance(error, RunFailed):
        return type(error)
    text = str(error)
    if isinstance(error, subprocess.CalledProcessError):
        if (kind := type(of_status(error.returncode))) is not RunFailed:
            return kind
        text = f"{error.stderr!s} {error.stdout!s}"[-2000:]
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    unstarted = (
        isinstance(error, OSError) and trace is not None and trace.tb_frame.f_code.co_name == "_execute_child"
    )
    broken = isinstance(error, ImportError) or (isinstance(error, OSError) and error.errno in _CODES)
    # An ot.PythonFunction hands on no more than the text of the exception inside it.
    broken |= bool(re.search(r"Python exception: (Import|ModuleNotFound)Error", text))
    if unstarted or broken or blames_machine(text):
        return MachineFault
    return Killed if re.search(r"died with <Signals.SIG(HUP|INT|KILL|TERM)", text) else RunFailed
