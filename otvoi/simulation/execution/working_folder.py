"""The current folder, which a model may change, and which all threads of a process share."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
_turn = threading.Lock()  # held by the thread that has left the folder
_this_thread = threading.local()


def _current_folder() -> str:
    try:
        return os.getcwd()
    except OSError:
        return ""


@contextmanager
def staying() -> Iterator[None]:
    """Come back to the current folder afterwards, wherever the code inside has moved."""
    if getattr(_this_thread, "takes_turns", False):  # the current folder may be another thread's
        yield
        return
    folder = _current_folder()
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(folder)


def taking_turns(function: Callable[..., T], *arguments: Any) -> T:
    """Call it in this thread. Of all such calls, those that change directory go on one at a time."""
    _listen_for_moves()
    _this_thread.takes_turns, _this_thread.home = True, None
    try:
        return function(*arguments)
    finally:
        _this_thread.takes_turns = False
        if _this_thread.home is not None:
            with suppress(OSError):
                os.chdir(_this_thread.home)
            _turn.release()


@functools.cache
def _listen_for_moves() -> None:
    def wait_for_turn(event: str, _: Any) -> None:
        if event == "os.chdir" and getattr(_this_thread, "takes_turns", False) and _this_thread.home is None:
            _turn.acquire()
            _this_thread.home = _current_folder()

    sys.addaudithook(wait_for_turn)
