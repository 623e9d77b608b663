"""A running program, asked one line at a time.

Each of its three streams has a thread, so that a program which neither reads nor writes cannot block the
agent for longer than its time limit, on any system.
"""

import contextlib
import io
import os
import queue
import subprocess
import sys
import threading
from typing import IO, cast

from byzopt.algorithms.programs.files import ProgramLaunch
from byzopt.core.errors import RunError
from byzopt.core.processes import describe_exit, kill_group, start_program

# How much of the end of its error output a failure shows.
_ERROR_BYTES = 4000
# The seconds that it has to end by itself, once its input has closed or it has closed its output.
_ENDING_SECONDS = 1.0


class Program:
    """Call `ask` any number of times, and `end` last."""

    def __init__(self, launch: ProgramLaunch, timeout: float, longest: int) -> None:
        """It has `timeout` seconds for each answer, of at most `longest` bytes."""
        self._launch = launch
        self._timeout = timeout
        self._longest = longest
        self._errors = b""
        # None ends the writing, and an empty line marks the end of the reading.
        self._questions: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # Whether the next line is wanted. The reading stops at one that is not.
        self._asked = threading.Event()
        self._unasked: bytes | None = None
        try:
            self._child = start_program(launch.argv, launch.folder, os.environ | {"PYTHONUNBUFFERED": "1"})
        except OSError as error:
            raise RunError(f"{self._name} cannot be started: {error.strerror}") from None
        self._error_reader = threading.Thread(target=self._read_errors, daemon=True)
        self._error_reader.start()
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, daemon=True).start()

    @property
    def _name(self) -> str:
        return f"the program {' '.join(self._launch.argv)[:80]!r}"

    def ask(self, line: bytes) -> bytes:
        """Write a line, and return the line that answers it."""
        self._asked.set()
        self._questions.put(line + b"\n")
        try:
            answer = self._answers.get(timeout=self._timeout)
        except queue.Empty:
            raise self.failure(
                f"did not answer within {self._timeout:g} s. It must end each answer with a newline and "
                "flush it. If it is only slow, raise the algorithm's `timeout`"
            ) from None
        if self._unasked is not None:
            shown = self._unasked[:200].decode(errors="replace").rstrip("\r\n")
            raise self.failure(f"printed {shown!r} unasked. It must answer each line with exactly one")
        if len(answer) > self._longest:
            raise self.failure(f"printed a line of over {self._longest:,} bytes")
        if not answer:
            try:
                ending = describe_exit(self._child.wait(_ENDING_SECONDS))
            except subprocess.TimeoutExpired:
                ending = "closed its output"
            raise self.failure(f"{ending} before it answered")
        return answer

    def failure(self, what: str) -> RunError:
        """End the program, and return the error that says what it did."""
        self._kill()
        self._error_reader.join(_ENDING_SECONDS)
        lines = [f"{self._name} {what}."]
        if self._launch.from_copies:
            lines.append(
                "It ran among the run's copies of its files. List any other that it needs in `files`."
            )
        errors = self._errors.decode(errors="replace").rstrip()
        lines.append(f"Its error output ends:\n{errors}" if errors else "It wrote no error output.")
        return RunError("\n".join(lines))

    def end(self) -> None:
        """Close its input, give it a moment to end, and kill whatever is left of it."""
        self._questions.put(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(_ENDING_SECONDS)
        self._kill()

    def _kill(self) -> None:
        self._questions.put(None)
        kill_group(self._child.pid)
        self._child.wait()

    def _write(self) -> None:
        # If the program has gone, the reading finds that out.
        with contextlib.suppress(OSError), cast(IO[bytes], self._child.stdin) as stream:
            while (line := self._questions.get()) is not None:
                stream.write(line)
                stream.flush()

    def _read(self) -> None:
        with cast(IO[bytes], self._child.stdout) as stream:
            while line := stream.readline(self._longest + 1):
                if not self._asked.is_set():
                    self._unasked = line
                    break
                self._asked.clear()
                self._answers.put(line)
                if len(line) > self._longest:
                    break
            self._answers.put(b"")

    def _read_errors(self) -> None:
        """Pass its error output on, as if a plug-in had printed it, and keep the end."""
        with cast(io.BufferedReader, self._child.stderr) as stream:
            while data := stream.read1():
                self._errors = (self._errors + data)[-_ERROR_BYTES:]
                with contextlib.suppress(OSError, ValueError):
                    print(data.decode(errors="replace"), end="", file=sys.stderr, flush=True)
