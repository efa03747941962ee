import os
import pty
import subprocess
import sys

SOLVE = "import pagemig; pagemig.price(pagemig.Sites([[0, 1], [1, 0]]), [1], [1], D=2)"


def terminal_output(cache):
    reader, terminal = pty.openpty()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, "-c", SOLVE], stderr=terminal, env=environment, check=True)
    os.write(terminal, b"end")
    os.close(terminal)
    with os.fdopen(reader, "rb", buffering=0) as output:
        return output.read(4096).decode()


def test_only_a_first_run_says_that_it_compiles(tmp_path):
    assert terminal_output(tmp_path).count("compiling pagemig's kernels") == 1
    assert terminal_output(tmp_path) == "end"
