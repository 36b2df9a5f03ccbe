"""Ending the processes that carry a mark in their environment.

Run as `guardian.py PID MARK`, it does so once the process PID has gone. Children inherit the mark, so it also
finds those that left their process group or lost their parent. It needs Linux's /proc, and imports next to
nothing, so that it starts at once.
"""

import os
import select
import signal
import sys
import time

_MOST_PASSES = 5  # a process may start another while they are being ended


def end_marked(mark: str) -> None:
    """Kill every other process that has the mark in its environment."""
    if not os.path.isdir("/proc"):
        return
    for _ in range(_MOST_PASSES):
        killed = [pid for pid in os.listdir("/proc") if pid.isdigit() and _kill_if_marked(int(pid), mark)]
        if not killed:
            return


def _kill_if_marked(pid: int, mark: str) -> bool:
    try:
        with open(f"/proc/{pid}/environ", "rb") as file:
            if mark.encode() not in file.read() or pid == os.getpid():
                return False
        os.kill(pid, signal.SIGKILL)
    except OSError:
        return False
    return True


def _is_alive(pid: int) -> bool:
    try:
        with open(f"/proc/{pid}/stat") as file:
            state = file.read().rpartition(")")[2].split()[0]
    except (OSError, IndexError):
        return False
    return state not in "ZX"  # a zombie, or dead


def _guard(owner: int, mark: str) -> None:
    os.chdir("/")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    try:
        select.select([os.pidfd_open(owner)], [], [])
    except (OSError, AttributeError):  # an old kernel, on which the loop below does the waiting
        time.sleep(0.01)
    while _is_alive(owner):
        time.sleep(0.1)
    end_marked(mark)


# After the fork, the guardian is no child of its owner, which may wait for all of its children.
if __name__ == "__main__" and os.fork() == 0:
    _guard(int(sys.argv[1]), sys.argv[2])
