"""Make .venv and install pagemig into it, for the Makefile: install.py [EXTRA]

Any Python 3 can run this, so that a wrong one gets a plain answer. docs/install.md explains GPU
and TORCH_INDEX, which come from the environment.
"""

import os
import platform
import re
import shutil
import subprocess
import sys

VENV = ".venv"
PYTHON = os.path.join(VENV, "bin", "python")
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
WANTED = "pagemig needs Python 3.11, 3.12 or 3.13"


def output(*command):
    """What a command prints, or nothing if it fails."""
    try:
        return subprocess.check_output(command, stderr=subprocess.DEVNULL).decode().strip()
    except (OSError, subprocess.CalledProcessError):
        return ""


def fits(python):
    return (
        output(python, "-c", "import sys; print((3, 11) <= sys.version_info < (3, 14))") == "True"
    )


def make_venv():
    if os.path.lexists(VENV):
        if not fits(PYTHON) or not output(PYTHON, "-m", "pip", "--version"):
            sys.exit("error: " + WANTED + " with pip, and .venv has none: remove .venv, and retry")
        return
    named = os.environ.get("PYTHON")
    usual = ["python3", "python3.13", "python3.12", "python3.11"]
    python = next(filter(fits, [named] if named else usual), None)
    if python is None:
        found = output(named or "python3", "--version") or "not one of them"
        problem = WANTED + ", and " + (named or "python3") + " is " + found
        sys.exit("error: " + problem + ": name another, as in make run PYTHON=python3.12")
    made = False
    try:
        made = subprocess.call([python, "-m", "venv", VENV]) == 0
    finally:
        if not made:
            shutil.rmtree(VENV, ignore_errors=True)
    if not made:
        sys.exit("error: " + python + " cannot make a venv: on Debian, install python3-venv")


def pip(*arguments, **options):
    command = [PYTHON, "-m", "pip", "install", "--disable-pip-version-check"]
    return subprocess.call(command + list(arguments), **options) == 0


def choose_torch():
    """On Linux, pip's usual torch comes with gigabytes of CUDA."""
    with open("constraints.txt") as pins:
        pinned = re.search(r"^torch==(\S+)", pins.read(), re.MULTILINE).group(1)
    present = output(PYTHON, "-c", "from importlib.metadata import version as v; print(v('torch'))")
    if os.environ.get("GPU", "0") not in ("", "0"):
        # Unlike ==, this is not satisfied by the CPU build.
        return ["torch===" + pinned]
    if present.partition("+")[0] == pinned:
        return []
    index = os.environ.get("TORCH_INDEX") or CPU_INDEX
    wanted = ["--no-deps", "--retries=1", "--timeout=10", "torch==" + pinned + "+cpu"]
    print("Looking for the CPU build of torch", flush=True)
    for where in ([], ["--index-url", index]):
        if pip(*(wanted + where), stderr=subprocess.DEVNULL):
            return []
    print(
        "warning: the CPU build of torch cannot be had, so the default build is taken, which may "
        "download about 3 GB of CUDA: to avoid that, press Ctrl-C and set TORCH_INDEX to a mirror",
        file=sys.stderr,
        flush=True,
    )
    return []


def main(extra="base"):
    macos = platform.mac_ver()[0]
    if macos and platform.machine() == "x86_64":
        sys.exit(
            "error: torch 2.6 and later has no build for Intel Macs: use a Linux container, or on "
            "Apple silicon an arm64 Python"
        )
    make_venv()
    arguments = ["-c", "constraints.txt"]
    if macos and int(macos.split(".")[0]) < 14:
        print("The pinned torch needs macOS 14, so the newest versions that fit are taken")
        arguments = ["--prefer-binary"]
    elif platform.system() == "Linux":
        arguments += choose_torch()
    if not pip("-e", "." if extra == "base" else ".[" + extra + "]", *arguments):
        sys.exit("error: pip could not install pagemig: its reason is above")


if __name__ == "__main__":
    main(*sys.argv[1:])
