"""One line of the check."""

import subprocess
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...text import one_line


class Finding(NamedTuple):
    state: Literal["ok", "note", "FAILED"]
    subject: str
    text: str  # with the remedy, unless all is well

    def __str__(self) -> str:
        return f"{self.state:7}{self.subject:16}{one_line(self.text)}"


class ProgramFailed(Exception):
    pass


def last_line_of(words: Sequence[str], seconds: float) -> str:
    """Of a program's output."""
    try:
        done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=seconds)
    except subprocess.TimeoutExpired:
        raise ProgramFailed(f"no answer in {seconds} s") from None
    except OSError as error:
        raise ProgramFailed(str(error)) from None
    if done.returncode < 0:
        raise ProgramFailed(f"ended by signal {-done.returncode}")
    if done.returncode or not done.stdout.strip():
        raise ProgramFailed((done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1])
    return done.stdout.strip().splitlines()[-1]
