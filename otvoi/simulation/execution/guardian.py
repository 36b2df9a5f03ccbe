"""Ends the processes that carry a mark in their environment. As a script, it does so once a process has gone.

Children inherit the mark, so it also finds those that left their process group or lost their parent. It
needs Linux's /proc, and imports next to nothing, so that it starts at once.
"""

import os
import select
import signal
import sys
import time


def end_marked(mark: str) -> None:
    for _ in range(5):  # again, in case one started another meanwhile
        found = False
        for pid in filter(str.isdigit, os.listdir("/proc") if os.path.isdir("/proc") else ()):
            try:
                with open(f"/proc/{pid}/environ", "rb") as file:
                    if mark.encode() in file.read() and int(pid) != os.getpid():
                        os.kill(int(pid), signal.SIGKILL)
                        found = True
            except OSError:
                continue
        if not found:
            return


def _is_alive(pid: str) -> bool:
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] not in "ZX"
    except (OSError, IndexError):
        return False


if __name__ == "__main__" and not os.fork():  # no child of the owner, which may wait for all of its own
    os.chdir("/")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    try:
        select.select([os.pidfd_open(int(sys.argv[1]))], [], [])
    except (OSError, AttributeError):  # an old kernel
        time.sleep(0.01)
    while _is_alive(sys.argv[1]):
        time.sleep(0.1)
    end_marked(sys.argv[2])
