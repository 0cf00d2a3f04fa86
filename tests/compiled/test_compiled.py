"""The building blocks of the compiled loops, against NumPy and SciPy."""

import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

from gpde_ops._compiled import runtime, simd
from gpde_ops._compiled.filters import correlate
from gpde_ops._compiled.stencils import to_images
from gpde_ops._helpers.rows import row_entries, row_minima


@runtime.loop
def _logarithms(values, out):
    for at in range(0, values.size, simd.WIDE):
        pack = simd.load(values, at, values.size - at, simd.wide(values, 1))
        simd.store(out, at, values.size - at, simd.log(pack))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_logarithm_is_right_to_a_few_rounding_errors_also_near_one(dtype):
    values = np.r_[1, 1 + np.geomspace(np.finfo(dtype).eps, 1e6, 5000)].astype(dtype)
    out = np.empty_like(values)
    _logarithms(values, out)
    np.testing.assert_allclose(out, np.log(values.astype(float)), rtol=4 * np.finfo(dtype).eps)


@pytest.mark.parametrize("labels", [1, 5, 8, 19])
def test_images_hold_the_field_at_its_cells_and_zero_elsewhere(labels):
    rng = np.random.default_rng(0)
    field = rng.random((60, labels)) + 1
    # Runs of any length, a run that goes on beyond the field, and one that repeats vertices.
    targets = np.r_[[-1] * 11, 0, -1, 1:10, -1, -1, 10:67, 3:20].astype(np.int32)
    images, _ = to_images(targets, field)
    expected = np.vstack([field, np.zeros((8, labels))])[targets].T
    np.testing.assert_array_equal(images[:, : len(targets)], expected)
    assert not images[:, len(targets) : -simd.LANES].any()


@pytest.mark.parametrize("shape", [(1,), (3, 2), (2, 70), (2, 33, 5), (40, 3, 37)])
@pytest.mark.parametrize("radius", [1, 4, 40])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_filter_has_the_bits_of_scipys(shape, radius, dtype):
    array = np.random.default_rng(0).normal(size=shape).astype(dtype)
    weights = 1 / (1 + np.abs(np.arange(-radius, radius + 1)))
    for axis in range(-len(shape), 0):
        expected = ndimage.correlate1d(array, weights, axis, mode="constant")
        np.testing.assert_array_equal(correlate(array, weights, axis), expected)


@pytest.mark.parametrize("columns", [1, 2, 8, 9])
@pytest.mark.parametrize("order", "CF")
def test_short_rows_reduce_as_in_numpy(columns, order):
    rows = np.random.default_rng(0).choice([np.nan, -np.inf, np.inf, *range(30)], (50, columns))
    rows = np.array(rows, order=order)
    np.testing.assert_array_equal(row_minima(rows), rows.min(axis=1))
    np.testing.assert_array_equal(row_entries(rows, rows.argmax(axis=1)), rows.max(axis=1))


def test_a_free_thread_takes_over_the_parts_of_a_slow_one(monkeypatch):
    monkeypatch.setattr(runtime, "thread_count", lambda: 2)
    last_is_done = threading.Event()

    def task(start, stop):
        assert start or last_is_done.wait(30)
        if stop == 100:
            last_is_done.set()
        return start, stop, threading.get_ident()

    starts, stops, threads = zip(*runtime.in_threads(task, 100, 1e9), strict=True)
    assert (*starts, 100) == (0, *stops)
    assert threads.count(threads[0]) == 1 < len(threads) - 1


@pytest.mark.parametrize("failing", [0, 99])
def test_an_error_in_any_part_is_raised(failing, monkeypatch):
    monkeypatch.setattr(runtime, "thread_count", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        runtime.in_threads(lambda a, b: 1 / (failing not in range(a, b)), 100, 1e9)


def test_a_thread_that_never_started_keeps_no_array_alive(monkeypatch):
    busy, release = ThreadPoolExecutor(1), threading.Event()
    busy.submit(release.wait, 30)
    monkeypatch.setattr(runtime, "thread_count", lambda: 2)
    monkeypatch.setattr(runtime, "_pool", lambda _: busy)
    values = np.arange(100)
    alive = weakref.ref(values)
    parts = runtime.in_threads(lambda a, b, rows=values: rows[a:b], 100, 1e9)
    np.testing.assert_array_equal(np.concatenate(parts), values)
    del values, parts
    assert alive() is None
    release.set()
