"""What reaches the terminal: results on standard output, and all else on standard error."""

import contextlib
import functools
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

import otvoi
from otvoi.errors import ModelError, StudyError
from otvoi.terminal import printable

from .progress import Progress

FAILED, BAD_INPUT, UNCONVERGED, INTERRUPTED = 1, 2, 3, 130


def note(text: str) -> None:
    with contextlib.suppress(OSError):  # after SIGHUP the terminal has gone
        click.echo(printable(text), err=True)


def warn(texts: Iterable[object]) -> None:
    for text in texts:
        note(f"warning: {text}")


def write(text: str) -> None:
    """A console's code page may lack a name's letters, which must not cost the result."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), nl=False)


def write_csv(frame: Any, file: str | None) -> None:
    from otvoi.io.saved_results import write_text
    from otvoi.io.tables.table import to_csv

    if file in (None, "-"):
        click.echo(to_csv(frame).encode(errors="replace"), nl=False)
    else:
        write_text(Path(str(file)), to_csv(frame))


def show(record: Any, as_json: bool, csv: str | None = None) -> None:
    """Print an answer, and exit with the status that it calls for."""
    if as_json or csv != "-":
        write((record.to_json() if as_json else otvoi.summary(record)) + "\n")
    warn(record.warnings)
    if csv:
        write_csv(record.to_dataframe(), csv)
    if not getattr(record, "converged", True):
        sys.exit(UNCONVERGED)


@contextlib.contextmanager
def working() -> Iterator[Progress]:
    """While models run, what they print goes to standard error, even from C or a worker."""
    from otvoi.simulation.execution import interrupts

    interrupts.last_resort = lambda: os._exit(INTERRUPTED)
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with Progress() as progress, contextlib.redirect_stdout(sys.stderr):
            yield progress
    finally:
        interrupts.last_resort = None
        _flush_c_buffers()
        os.dup2(saved, 1)
        os.close(saved)


def _flush_c_buffers() -> None:
    import ctypes

    with contextlib.suppress(OSError, TypeError, AttributeError):  # Windows has no one C library to ask
        ctypes.CDLL(None).fflush(None)


@contextlib.contextmanager
def reporting_errors() -> Iterator[None]:
    """A message and an exit status in place of a traceback."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # how a cluster says that time is up
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
            signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            once = functools.cache(lambda text: warn([text]))  # a model may warn in every run
            warnings.showwarning = lambda message, *_, **__: once(str(message))
            yield
    except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
        raise
    except KeyboardInterrupt as error:
        note(" ".join(["Interrupted.", *getattr(error, "__notes__", ["With --out DIR, runs are kept."])]))
        sys.exit(INTERRUPTED)
    except (StudyError, ModelError) as error:
        note(f"error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, StudyError) else FAILED)
    except Exception as error:
        if os.environ.get("OTVOI_DEBUG"):
            raise
        note(f"error: the analysis failed with {type(error).__name__}: {error} (OTVOI_DEBUG=1 shows where)")
        sys.exit(FAILED)
