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
# This signal is ignored by default, so sending it does nothing but end a blocking call.
_WAKE_UP_SIGNAL = getattr(signal, "SIGURG", None)
_GRACE_SECONDS = 1.5  # before `last_resort` is called

stopping = threading.Event()  # set from the arrival of a signal until the analysis has ended
abandoned: set[str] = set()  # the marks (see processes.py) of runs that were ended on purpose
# Called if a model never returns to Python after a signal. Only a program that owns the process may set it.
last_resort: Callable[[], None] | None = None
_is_held = False
_is_listening = False


def check(mark: str = "") -> None:
    """Raise KeyboardInterrupt if a signal has arrived, or if the runs with this mark were abandoned."""
    if stopping.is_set() or (mark and mark in abandoned):
        raise KeyboardInterrupt


@contextlib.contextmanager
def held(hold: bool = True) -> Iterator[None]:
    """Inside, a signal only sets `stopping`. A nested `held(False)` lets it raise again."""
    global _is_held
    if not _in_main_thread():
        yield
        return
    was_held = _is_held
    _is_held = hold
    try:
        yield
    finally:
        _is_held = was_held


@contextlib.contextmanager
def listening(stop: Callable[[], object]) -> Iterator[None]:
    """Turn the signals into KeyboardInterrupt, and call `stop` from another thread as one arrives.

    OpenTURNS makes blocking calls restart after SIGINT, so Python's handler alone would wait for the solver.
    A handler of the user's own, or an ignored signal, is left as it is.
    """
    global _is_listening
    if not _in_main_thread() or _is_listening:
        yield
        return
    listener = _Listener(stop)
    _is_listening = True
    listener.start()
    try:
        yield
        check()
    except Exception as error:
        if stopping.is_set() or came_through_openturns(error):
            raise KeyboardInterrupt from error
        raise
    finally:
        listener.close()
        _is_listening = False
        stopping.clear()
        listener.resend_fatal_signals()


class _Listener:
    """Handlers for the signals, and a thread that hears of them even while the main thread is blocked.

    Python writes the number of each signal to a socket as it arrives, and the thread reads the other end.
    """

    def __init__(self, stop: Callable[[], object]) -> None:
        self._stop = stop
        self._pid = os.getpid()
        defaults = (signal.SIG_DFL, signal.default_int_handler)
        self._signals = {number for number in _SIGNALS if signal.getsignal(number) in defaults}
        self._former_handlers: dict[int, Any] = {}
        self._received: list[int] = []
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        self._former_wakeup_fd = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)

    def start(self) -> None:
        for number in self._signals:
            self._former_handlers[number] = signal.signal(number, self._handle)
        if _WAKE_UP_SIGNAL is not None and signal.getsignal(_WAKE_UP_SIGNAL) == signal.SIG_DFL:
            self._former_handlers[_WAKE_UP_SIGNAL] = signal.signal(_WAKE_UP_SIGNAL, lambda *_: None)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        signal.set_wakeup_fd(self._former_wakeup_fd)
        self._writer.shutdown(socket.SHUT_WR)
        self._thread.join()
        self._reader.close()
        self._writer.close()
        for number, handler in self._former_handlers.items():
            signal.signal(number, handler)

    def resend_fatal_signals(self) -> None:
        """Let the program die of a signal that would have killed it, now that nothing is left behind."""
        for number in self._received:
            if self._former_handlers[number] == signal.SIG_DFL:
                signal.raise_signal(number)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:  # a forked worker of a model's own pool, which is ended by SIGTERM
            os._exit(128 + number)
        stopping.set()
        self._received.append(number)
        if not _is_held and len(self._received) == 1:
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while numbers := self._reader.recv(64):
            if self._former_wakeup_fd >= 0:  # someone else, such as asyncio, listens too
                with contextlib.suppress(OSError):
                    os.write(self._former_wakeup_fd, numbers)
            if not self._signals.isdisjoint(numbers):
                self._interrupt_main_thread()

    def _interrupt_main_thread(self) -> None:
        stopping.set()
        self._stop()
        if _WAKE_UP_SIGNAL is not None:
            signal.pthread_kill(threading.main_thread().ident or 0, _WAKE_UP_SIGNAL)
        if last_resort is not None and not self._closed.wait(_GRACE_SECONDS):
            last_resort()


@contextlib.contextmanager
def through_openturns() -> Iterator[None]:
    """Keep Ctrl-C working while OpenTURNS calls the user's Python code.

    During a call, OpenTURNS takes SIGINT for itself and tells of it only afterwards. So a profiling hook
    restores Python's handler as soon as the call reaches Python code outside OpenTURNS.
    """

    def restore_handler(frame: FrameType, event: str, _: Any) -> None:
        if event != "call" or frame.f_globals.get("__name__", "").startswith(("openturns", "contextlib")):
            return
        sys.setprofile(None)
        signal.signal(signal.SIGINT, signal.getsignal(signal.SIGINT))

    can_hook = _is_listening and _in_main_thread() and sys.getprofile() is None
    if not can_hook or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    sys.setprofile(restore_handler)
    try:
        yield
    finally:
        sys.setprofile(None)


def came_through_openturns(error: BaseException) -> bool:
    """Whether the error is an interrupt that OpenTURNS has wrapped in an exception of its own."""
    return bool(re.search(r"\bKeyboardInterrupt\b|Interruption in OT::", str(error)))


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _stop_listening_in_child() -> None:
    """A forked child must not report its own signals to the parent's listener."""
    if _is_listening:
        with contextlib.suppress(ValueError):
            signal.set_wakeup_fd(-1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_stop_listening_in_child)
