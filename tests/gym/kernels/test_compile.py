import subprocess
import sys

import numba
import pytest

from pvbess_gym import InputError
from pvbess_gym.common.files import atomic_path, write_atomically
from pvbess_gym.kernels.compile import kernel

HEAD = "from pvbess_gym.kernels.compile import kernel\n"


def test_the_cache_notices_an_edit_to_a_kernel_called_from_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(f"{HEAD}from inner import g\n@kernel\ndef f(): return g()")

    def run():
        code = "from outer import f; print(f(), sum(f.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path).split()

    (tmp_path / "inner.py").write_text(f"{HEAD}@kernel\ndef g(): return 1")
    assert [run(), run()] == [[b"1", b"0"], [b"1", b"1"]]
    (tmp_path / "inner.py").write_text(f"{HEAD}@kernel\ndef g(): return 2")
    assert run() == [b"2", b"0"]


def test_a_kernel_runs_uncached_where_nothing_is_writable(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    double = kernel(lambda x: 2 * x)
    assert (double(2), double.stats.cache_path) == (4, None)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "kept.txt"
    write_atomically(target, "old")

    def write_half():
        with atomic_path(target) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match=r"kept\.txt: can't be written: No space"):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]
