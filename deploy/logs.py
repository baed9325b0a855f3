"""Copying a pod's log to standard output, each line once, however often the connection breaks."""

import re
import subprocess
import sys
from collections import deque

from deploy.kubectl import Kubectl

_STAMPED = re.compile(rb"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d) ")


class Log:
    def __init__(self, kubectl: Kubectl, pod: str) -> None:
        self._kubectl, self._pod = kubectl, pod
        self._shown_until = (b"", b"")
        self._resume: list[str] = []
        self._last_lines: deque[bytes] = deque(maxlen=20)

    def show(self, *options: str) -> bool:
        """Show the lines not shown yet, and say whether the stream was unbroken."""
        command = self._kubectl.command("logs", self._pod, "--timestamps", *self._resume, *options)
        already_shown = self._shown_until
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as stream:
            assert stream.stdout is not None
            for line in stream.stdout:
                # A line with no time is the kubelet's own, about a container that it has removed.
                if not (stamped := _STAMPED.match(line)):
                    continue
                second, fraction, zone = stamped.groups(b"")
                moment = (second, fraction.ljust(9, b"0"))
                if moment <= already_shown:
                    continue
                self._shown_until = max(self._shown_until, moment)
                self._resume = [f"--since-time={(second + zone).decode()}"]
                self._last_lines.append(line)
                sys.stdout.buffer.write(line[stamped.end() :])
                sys.stdout.buffer.flush()
        return stream.returncode == 0

    def ends_with(self, words: str) -> bool:
        return any(words.encode() in line for line in self._last_lines)
