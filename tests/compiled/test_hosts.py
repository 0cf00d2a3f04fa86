"""The compiled loops in awkward hosts: a bad cache, a full disk, and a Python that is ending."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import gpde_ops as gp
from gpde_ops._compiled import runtime

HELPER = """
from .runtime import inline
@inline
def scaled(x):
    return {} * x
"""
LOOP = """
from .helper import scaled
from .runtime import loop
@loop
def shifted(x):
    return scaled(x) + 1
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}));"
posix = pytest.mark.skipif(os.name != "posix", reason="limits the size of files")


def python(code, folder=None, **variables):
    line = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(line, cwd=folder, env=os.environ | variables, text=True)


@pytest.fixture
def site(tmp_path):
    """Return a folder with the cache's code, and a loop that inlines a helper from another file."""
    (package := tmp_path / "loops").mkdir()
    for name in "__init__.py", "cache.py", "runtime.py":
        shutil.copy(Path(runtime.__file__).with_name(name), package)
    (package / "helper.py").write_text(HELPER.format(2))
    (package / "main.py").write_text(LOOP)
    assert shifted(tmp_path) == (21, "saved")
    return tmp_path


def shifted(site, before=""):
    """Return the loop's value at 10 in a new process, and what became of its machine code."""
    code = f"from loops.main import shifted; {before} print(shifted(10))"
    output = python(code, site, NUMBA_CACHE_DIR=str(site / "cache"), NUMBA_DEBUG_CACHE="1")
    done = [verb for verb in ("saved", "loaded") if f"data {verb}" in output]
    return int(output.split()[-1]), *done


@posix
def test_an_upgrade_of_a_helper_on_a_full_disk_leaves_no_stale_code(site):
    (site / "loops/helper.py").write_text(HELPER.format(3))
    assert shifted(site, FULL_DISK.format(0)) == (31,)
    assert shifted(site, FULL_DISK.format(2000)) == (31,)  # The index fits, and the code does not.
    assert shifted(site) == (31, "saved")
    assert shifted(site) == (31, "loaded")
    assert len(list(site.rglob("*.nbc"))) == 1


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda data: data[:200] + bytes(500) + data[700:]),
    ],
)
def test_a_damaged_cache_is_mended(site, pattern, damage):
    (file,) = site.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert shifted(site) == (21, "saved")
    assert shifted(site) == (21, "loaded")


def test_a_cache_folder_that_is_blocked_during_the_run(site):
    block = "shifted(1.0); import shutil; shutil.rmtree('cache'); open('cache', 'w');"
    assert shifted(site, block)[0] == 21


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ValueError, match="unset NUMBA_DISABLE_JIT"):
        runtime.loop(lambda: 0)()


@pytest.mark.parametrize("before", ["", "work()"], ids=["first use", "used before"])
def test_label_after_the_main_thread_has_ended(before):
    code = f"""
import atexit, threading, gpde_ops as gp
def work():
    scene = gp.datasets.voronoi_scene((160, 160), labels=4)
    print(int((gp.label(scene.costs).labels == scene.truth).sum()))
{before}
atexit.register(work)
threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()
"""
    scene = gp.datasets.voronoi_scene((160, 160), labels=4)
    right = int((gp.label(scene.costs).labels == scene.truth).sum())
    assert python(code, NUMBA_NUM_THREADS="2").split() == [str(right)] * (3 if before else 2)
