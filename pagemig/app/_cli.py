"""The command line: choose a command, hand its overrides to Hydra, and keep errors to one line."""

import atexit
import gc
import io
import logging
import os
import re
import sys
from contextlib import chdir, nullcontext
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any, NoReturn

from pagemig.core._errors import InputError
from pagemig.core._settings import CONF, LIVE_COMMANDS, did_you_mean

if TYPE_CHECKING:
    from pagemig.app._sweep import Sweep

_COMMANDS = ("train", "evaluate", "inspect", "place", "plan", "explain", "status")
_USAGE = """\
pagemig decides where a piece of data should live as its requests move around.

usage: pagemig COMMAND [key=value ...]

  train     train a forecaster and tune the policies     pagemig train data.path=log.csv D=20
  evaluate  compare every policy with the optimum        pagemig evaluate data.path=log.csv D=20
  inspect   show how a log and a site table are read     pagemig inspect data.path=log.csv
  place     decide live on requests from standard input  pagemig place model_path=models/NAME
  plan      list the moves that place expects to make    pagemig plan state=placer.bin ahead=24h
  explain   say why an object is where it is             pagemig explain state=FILE object=NAME
  status    list where each object is                    pagemig status state=placer.bin

pagemig COMMAND --help explains a command's settings. config=FILE reads them from YAML."""


class _JobFailed(Exception):
    """Ends a job of a sweep that has printed its error. SystemExit would end the others too."""


def main(command: str | None = None) -> None:
    """Run a command with the settings in `sys.argv`.

    Args:
        command: Its name, such as "train". If None, the first argument is the name.

    Raises:
        SystemExit: With one line of text for bad input, 130 after Ctrl-C, and 141 if the reader of
            standard output has left.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:]
    if command is None:
        command = arguments.pop(0) if arguments else "--help"
    try:
        if command in ("-h", "--help", "help"):
            print(_USAGE)
        elif command == "--version":
            print(f"pagemig {_version()}")
        elif command in _COMMANDS and {"-h", "--help"} & set(arguments):
            from pagemig.app._help import help_text

            print(help_text(command, arguments))
        elif command in _COMMANDS:
            _launch(command, arguments)
        else:
            hint = did_you_mean(command, _COMMANDS)
            raise InputError(f"there is no command {command!r}{hint}: use {', '.join(_COMMANDS)}")
    except InputError as error:
        sys.exit(_error_line(error))
    except _JobFailed:
        sys.exit(1)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        _leave_quietly()


def _leave_quietly() -> NoReturn:
    """Exit without a message, since the reader of standard output, such as head, has left."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(141)


def _version() -> str:
    try:
        return version("pagemig")
    except PackageNotFoundError:
        return "(not installed)"


def _error_line(error: Exception) -> str:
    return "error: " + re.sub(r"\s*[\r\n]\s*", " ", str(error))


def _launch(command: str, arguments: list[str]) -> None:
    """Let Hydra compose the settings, and run one job or each job of a sweep."""
    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from pagemig.app._overrides import explain, quoted
    from pagemig.app._schema import register
    from pagemig.app._settings_file import with_settings_file
    from pagemig.app._sweep import sweeping

    register()
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises, and prints nothing itself
    try:
        arguments, keys_in_file = with_settings_file(command, arguments)
        sys.argv = [sys.argv[0], *quoted(arguments)]
        with sweeping() as sweep:
            launcher = hydra.main(str(CONF), command, version_base="1.3")
            launcher(lambda config: _job(command, config, keys_in_file, sweep))()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explain(error, command, arguments)) from None
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(
            f"cannot write {error.filename} ({error.strerror}): run from a folder that you may "
            "write to"
        ) from None


def _spare_the_garbage_collector(command: str) -> None:
    """Keep it from scanning the objects of torch and MLflow, which stay to the end anyway."""
    atexit.register(gc.freeze)
    if command not in LIVE_COMMANDS:  # a service should free its memory promptly
        gc.set_threshold(50_000)


def _job(command: str, config: Any, keys_in_file: set[str], sweep: "Sweep") -> float | None:
    """Run a command once, perhaps in a launcher's worker, and leave its row for the sweep.

    Returns:
        The figure of validation that a sweeper is to minimise, if the job has one.
    """
    from hydra.core.hydra_config import HydraConfig
    from omegaconf.errors import OmegaConfBaseException

    from pagemig.app._overrides import explain
    from pagemig.app._schema import Job

    hydra = HydraConfig.get()
    logging.getLogger().setLevel(logging.WARNING)  # Hydra would pass on every library's chatter
    _spare_the_garbage_collector(command)
    sweep.tracker.activate()
    try:
        try:
            job = Job.of(command, config, hydra, keys_in_file)
        except (OmegaConfBaseException, TypeError) as error:
            raise InputError(explain(error, command)) from None
        # Under hydra.job.chdir, paths still mean what they meant where the command was typed.
        with chdir(hydra.runtime.cwd) if hydra.job.chdir else nullcontext():
            row = import_module(f"pagemig.app.commands._{command}").run(job) or {}
        sweep.report(hydra, row)
        return row.get("optimized")
    except BrokenPipeError:  # here too, or Hydra would report a failed job
        _leave_quietly()
    except InputError as error:
        print(_error_line(error), file=sys.stderr)
        sweep.report(hydra, {"error": _error_line(error).removeprefix("error: ")})
        if hydra.mode is not None and hydra.mode.name == "MULTIRUN":
            raise _JobFailed from None
        sys.exit(1)
    except Exception as error:
        sweep.report(hydra, {"error": type(error).__name__})
        raise
