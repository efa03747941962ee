"""Running the operator's commands: with no shell, and never for longer than allowed."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import IO

from pagemig.core._errors import InputError, listed
from pagemig.readers.prometheus._credentials import TOKEN

_TAIL = 4096  # bytes of output that are read


class CommandError(Exception):
    """A command has failed. The message says how."""


class Runners(ThreadPoolExecutor):
    """Threads that each wait for one command, so that at most `size` commands run at once."""

    def __init__(self, size: int) -> None:
        super().__init__(size, "command")
        self.size = size


class Command:
    """A program with its arguments.

    Args:
        key: The name of the setting, for messages.
        words: The program, and arguments that may hold the `fields` in braces.
        fields: The names that `run` fills in.
        timeout: Seconds, after which the command is killed.

    Raises:
        InputError: The program cannot be found.
    """

    def __init__(self, key: str, words: list[str], fields: tuple[str, ...], timeout: float) -> None:
        self._key, self._words, self.timeout = key, words, timeout
        self._fields = re.compile(r"\{(" + "|".join(fields) + r")\}")
        if not words or self._fields.search(words[0]):
            raise InputError(
                f"{key} must begin with a program, as in {key}=[./tool.sh,{{object}}]: correct it"
            )
        if shutil.which(words[0]) is None:
            raise InputError(
                f"{key} cannot run {listed(words[:1])}: check the path, and that it is executable"
            )

    def run(
        self,
        values: Mapping[str, str],
        inherited: tuple[int, ...] = (),
        on_start: Callable[[int], object] = int,
    ) -> str:
        """Run it, and give its last line. Raise `CommandError` if it fails.

        Args:
            values: Of the fields. One without a value stays as it is written.
            inherited: File descriptors that the program holds for as long as it runs.
            on_start: Is given the process id.
        """
        # In one pass, so that a name with braces in it stays what it is.
        words = [
            self._fields.sub(lambda field: values.get(field[1], field[0]), word)
            for word in self._words
        ]
        environment = {key: value for key, value in os.environ.items() if key != TOKEN}
        try:
            # Files and not pipes, which a child that outlives the command would hold open.
            with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
                process = subprocess.Popen(
                    words,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=errors,
                    env=environment,
                    start_new_session=True,  # Ctrl-C is for the placer, which lets a move finish
                    pass_fds=inherited,
                )
                on_start(process.pid)
                if (status := self._wait(process)) == 0:
                    return _last_line(out)
                how = f"ended with status {status}" if status > 0 else f"got signal {-status}"
                said = _last_line(errors) or _last_line(out)
        except (OSError, ValueError) as error:
            raise CommandError(f"{self._key} could not be started ({error})") from None
        raise CommandError(f"{self._key} {how}" + f" ({said[:200]!r})" * bool(said))

    def _wait(self, process: "subprocess.Popen[bytes]") -> int:
        try:
            return process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            if hasattr(os, "killpg"):  # with all that it has started
                with suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.wait()
        raise CommandError(f"{self._key} was stopped after command_timeout={self.timeout:g} s")


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
    return ["", *file.read().decode(errors="replace").strip().splitlines()][-1].strip()
