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
    from pagemig.core import _kernel_cache

    def after(name, text):
        """The kernel's result in a new start of the program, and whether it came from the cache."""
        (tmp_path / "updated" / f"{name}.py").write_text(text)
        for forget in (
            _kernel_cache._source.cache_clear,
            _kernel_cache._sources_digest.cache_clear,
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

    cache = tmp_path / "updated/__pycache__"
    old_code = {path: path.read_bytes() for path in cache.glob("*.nbc")}
    assert after("rates", "RATE = 7\n") == (18, False)
    for path, code in old_code.items():  # as if only the index had been written
        path.write_bytes(code)
    assert after("unrelated", "") == (18, False)
    for ending in ("nbi", "nbc"):
        for path in cache.glob(f"*.{ending}"):
            path.write_bytes(b"")
        assert [after("unrelated", "") for _ in range(2)] == [(18, False), (18, True)]
