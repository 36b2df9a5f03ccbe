"""Whose fault a failed run is: the model's at that point, or the machine's."""

import errno
import re
import subprocess

from otvoi.errors import ModelError


class RunFailed(Exception):
    """One run failed, for a reason that needs no traceback."""


class Killed(RunFailed):
    """A signal from outside ended the run. That says nothing of the point, unless it happens there again."""


class MachineFault(ModelError):
    """No point could be run just now, so this one is not stored as a failure."""


NOT_STORED_ADVICE = "The point is not stored as a failure, so mend this and run the same command again"

_MACHINE_ERROR_NAMES = "ENOSPC EDQUOT EROFS EFBIG EMFILE ENFILE EIO ESTALE EACCES EAGAIN"
_MACHINE_ERRNOS = {getattr(errno, name) for name in _MACHINE_ERROR_NAMES.split() if hasattr(errno, name)}
_TROUBLE = (
    r"fail|error|denied|expired|unavailable|unable|cannot|not (available|found|respond)|exceeded|is down"
)
_MACHINE_MESSAGE = re.compile(
    r"no space left|disk (is )?full|disk quota|read-only file ?system|file size limit|file too large"
    r"|stale (nfs )?file handle|too many open files|command not found|error while loading shared libraries"
    r"|not enough space on the disk|as an internal or external command"
    # "License server is down" or "waiting for a licence", but not a banner's "Licensed to".
    rf"|licen[cs]e(?!d)\w*.{{0,60}}\b({_TROUBLE}|in use)"
    rf"|\b({_TROUBLE}|no|waiting for)\b.{{0,40}}licen[cs]e(?!d)"
    r"|flexlm|flexnet|licensed number of users",
    re.IGNORECASE,
)
# An ot.PythonFunction hands on no more than the text of the exception inside it.
_WRAPPED_IMPORT_ERROR = re.compile(r"Python exception: (Import|ModuleNotFound)Error")
_WRAPPED_SIGNAL = re.compile(r"died with <Signals.SIG(HUP|INT|KILL|TERM)")
_OUTSIDE_SIGNALS = (1, 2, 9, 15)  # SIGHUP, SIGINT, SIGKILL and SIGTERM
_FILE_TOO_LARGE_SIGNAL = 25  # SIGXFSZ
_CANNOT_START_STATUSES = (
    *(126, 127),  # a shell's "not executable" and "not found"
    9009,  # cmd.exe's "not found"
    *(0xC0000135, 0xC0000139, 0xC0000142, 0xC000007B),  # a DLL is missing, old, fails to start or is misbuilt
)
_ENDED_BY_WINDOWS_STATUSES = (0xC000013A, 0x40010004)  # by Ctrl-C or a closed console, and at a shutdown
_KILLED_STATUSES = (*(128 + signal for signal in _OUTSIDE_SIGNALS), *_ENDED_BY_WINDOWS_STATUSES)
_NOT_THE_MODELS_OWN = re.compile(
    rf"killed by signal ({'|'.join(map(str, _OUTSIDE_SIGNALS))})\b|{_WRAPPED_SIGNAL.pattern}"
    rf"|exit status ({'|'.join(map(str, _KILLED_STATUSES))})\b"
    r"|timed out|TimeoutExpired|TimeoutError|ConnectionError|Connection(Refused|Reset|Aborted)Error"
    r"|MemoryError|out of memory|bad_alloc|(cannot|unable to) allocate"
    r"|the solver was not started|} rounds \S+ to ",
    re.IGNORECASE,
)


def fault_of_exit_status(status: int) -> Exception:
    """The exception for a process that ended with this non-zero status."""
    message = f"exit status {status}" if status > 0 else f"killed by signal {-status}"
    # A shell reports its child's signal as 128 plus the number.
    signal_number = -status if status < 0 else status - 128
    if status in _CANNOT_START_STATUSES:
        return MachineFault(f"{message}: a program is missing, or cannot be started")
    if signal_number == _FILE_TOO_LARGE_SIGNAL:
        return MachineFault(f"{message}: a file is over the size limit")
    is_killed = signal_number in _OUTSIDE_SIGNALS or status in _ENDED_BY_WINDOWS_STATUSES
    return Killed(message) if is_killed else RunFailed(message)


def is_models_own(cause: str) -> bool:
    """Whether a stored failure tells of the model at its point, and not of the machine or a template."""
    return not (_NOT_THE_MODELS_OWN.search(cause) or blames_machine(cause))


def blames_machine(text: str) -> bool:
    """Whether a message tells of a full disk, a missing program or licence, or the like."""
    return bool(_MACHINE_MESSAGE.search(text))


def fault_of_exception(error: BaseException) -> type[Exception]:
    """The kind of fault behind what a Python model raised."""
    if isinstance(error, RunFailed):
        return type(error)
    text = str(error)
    if isinstance(error, subprocess.CalledProcessError):
        kind = type(fault_of_exit_status(error.returncode))
        if kind is not RunFailed:
            return kind
        text = f"{error.stderr!s} {error.stdout!s}"[-2000:]
    if isinstance(error, OSError) and (error.errno in _MACHINE_ERRNOS or _arose_starting_a_program(error)):
        return MachineFault
    if isinstance(error, ImportError) or _WRAPPED_IMPORT_ERROR.search(text) or blames_machine(text):
        return MachineFault
    return Killed if _WRAPPED_SIGNAL.search(text) else RunFailed


def _arose_starting_a_program(error: OSError) -> bool:
    """Whether it was raised inside `subprocess`, by the function that starts a child."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    return trace is not None and trace.tb_frame.f_code.co_name == "_execute_child"
