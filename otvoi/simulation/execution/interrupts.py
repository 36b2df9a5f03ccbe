"""Ctrl-C, SIGTERM and SIGHUP: stopping at once, but never between a run's end and its being stored."""

import contextlib
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_NUDGE = getattr(signal, "SIGURG", None)  # ignored by default, so it does nothing but end a blocking call
_GRACE = 1.5  # seconds

stopping = threading.Event()
abandoned: set[str] = set()  # the marks of runs that were ended on purpose
# For a model that never returns to Python. Only a program that owns the process may set it.
last_resort: Callable[[], None] | None = None
_held, _listening = False, False


def check(mark: str = "") -> None:
    if stopping.is_set() or (mark and mark in abandoned):
        raise KeyboardInterrupt


@contextlib.contextmanager
def held(hold: bool = True) -> Iterator[None]:
    """Inside, a signal only sets `stopping`. `held(False)` lets it raise again."""
    global _held
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before, _held = _held, hold
    try:
        yield
    finally:
        _held = before


@contextlib.contextmanager
def listening(stop: Callable[[], object]) -> Iterator[None]:
    """Turn the signals into KeyboardInterrupt, and call `stop` from another thread as one arrives.

    OpenTURNS makes blocking calls restart after SIGINT, so Python's handler alone would wait for the solver.
    A handler of the user's own, or an ignored signal, is left as it is.
    """
    global _listening
    if threading.current_thread() is not threading.main_thread() or _listening:
        yield
        return
    usual = (signal.SIG_DFL, signal.default_int_handler)
    before = {number: own for number in _SIGNALS if (own := signal.getsignal(number)) in usual}
    received, over = [], threading.Event()
    owner = os.getpid()

    def handle(number: int, frame: Any) -> None:
        if os.getpid() != owner:  # a model's own pool, which is ended by SIGTERM
            os._exit(128 + number)
        stopping.set()
        received.append(number)
        if not _held and len(received) == 1:
            raise KeyboardInterrupt

    def watch() -> None:
        while numbers := reader.recv(64):
            with contextlib.suppress(OSError):
                os.write(former, numbers) if former >= 0 else None
            if not before.keys().isdisjoint(numbers):
                stopping.set()
                stop()
                if _NUDGE is not None:
                    signal.pthread_kill(threading.main_thread().ident or 0, _NUDGE)
                if last_resort is not None and not over.wait(_GRACE):
                    last_resort()

    reader, writer = socket.socketpair()
    writer.setblocking(False)
    former, _listening = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False), True
    replaced = {number: signal.signal(number, handle) for number in before}
    if _NUDGE is not None and signal.getsignal(_NUDGE) == signal.SIG_DFL:
        replaced[_NUDGE] = signal.signal(_NUDGE, lambda *_: None)
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
        check()
    except Exception as error:
        if stopping.is_set() or came_through_openturns(error):
            raise KeyboardInterrupt from error
        raise
    finally:
        over.set()
        signal.set_wakeup_fd(former)
        writer.shutdown(socket.SHUT_WR)
        watcher.join()
        for end in (reader, writer):
            end.close()
        for number, handler in replaced.items():
            signal.signal(number, handler)
        _listening = False
        stopping.clear()
        for number in (number for number in received if before[number] == signal.SIG_DFL):
            signal.raise_signal(number)  # the program meant to die of it, and now nothing is left behind


@contextlib.contextmanager
def through_openturns() -> Iterator[None]:
    """During a call, OpenTURNS takes SIGINT for itself and tells of it only afterwards. So take it back
    as soon as the call reaches the user's Python code."""

    def reclaim(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and not frame.f_globals.get("__name__", "").startswith(
            ("openturns", "contextlib")
        ):
            sys.setprofile(None)
            signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))

    ours = _listening and threading.current_thread() is threading.main_thread() and sys.getprofile() is None
    if not ours or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    sys.setprofile(reclaim)
    try:
        yield
    finally:
        sys.setprofile(None)


def came_through_openturns(error: BaseException) -> bool:
    return bool(re.search(r"\bKeyboardInterrupt\b|Interruption in OT::", str(error)))


def _forget() -> None:
    """A forked child must not report its own signals to the parent's watcher."""
    if _listening:
        with contextlib.suppress(ValueError):
            signal.set_wakeup_fd(-1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)
