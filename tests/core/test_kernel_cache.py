"""numba's cache on disk, across an update of the package."""

import sys
from importlib import import_module, invalidate_caches

FILES = {
    "__init__": "",
    "rates": "RATE = 2\n",
    "inner": """
from pagemig.core._arrays import inline_kernel
from updated.rates import RATE

@inline_kernel
def scaled(x):
    return RATE * x
""",
    "outer": """
from pagemig.core._arrays import kernel
from updated.inner import (
    scaled,
)

@kernel
def total(x):
    return scaled(x) + 1
""",
    "unrelated": "",
}


def test_a_kernel_is_compiled_again_when_a_file_that_it_draws_on_changes(tmp_path, monkeypatch):
    from pagemig.core import _arrays

    def after(name, text):
        """The kernel's result in a new start of the program, and whether it came from the cache."""
        (tmp_path / "updated" / f"{name}.py").write_text(text)
        for forget in (
            _arrays._source.cache_clear,
            _arrays._sources_digest.cache_clear,
            invalidate_caches,
        ):
            forget()
        total = import_module("updated.outer").total
        outcome = total(10), bool(total.stats.cache_hits)
        for module in [name for name in sys.modules if name.partition(".")[0] == "updated"]:
            del sys.modules[module]
        return outcome

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "updated").mkdir()
    for name, text in FILES.items():
        (tmp_path / "updated" / f"{name}.py").write_text(text)
    assert after("unrelated", "") == (21, False)
    assert after("unrelated", "X = 1") == (21, True)
    assert after("inner", FILES["inner"].replace("* x", "+ x")) == (13, False)
    assert after("rates", "RATE = 5\n") == (16, False)
