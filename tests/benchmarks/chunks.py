"""Chunked runs: their time against runs in memory, and their memory as the store grows."""

import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster

import gpde_ops as gp

from .speed import report, seconds

WORKER_LIMIT = 600e6


def overhead():
    image = gp.datasets.layered_scene((2048, 2048), 8, thickness=40, noise=0.3)
    volume = gp.datasets.layered_scene((192, 192, 192), 4, thickness=40, noise=0.3)
    for title, scene, side in (
        ("2048², chunks of 512²", image, 512),
        ("192³, chunks of 96³", volume, 96),
    ):
        grid = gp.Grid.like(scene.costs)
        chunked = scene.chunk(dict.fromkeys(grid.dims, side))

        def run(kind, scene, grid=grid):
            options = {
                "uniform": {"kernel": gp.uniform_kernel(grid, 5)},
                "guided": {"guide": scene.image},
            }
            return gp.label(scene.costs, **options[kind]).labels.values

        for kind in "uniform", "guided":
            whole, parts = (seconds(partial(run, kind, s), 1) for s in (scene, chunked))
            report(
                f"Against memory, {title}, {kind}",
                f"{parts / whole:.2f} × ({parts:.1f} s)",
            )


def write_store(path, rows):
    tile = gp.datasets.voronoi_scene((1024, 1024), 16, noise=0.5).costs.values
    costs = da.tile(da.from_array(tile, (512, 512, 16)), (rows, 8, 1))
    xr.Dataset({"costs": (("y", "x", "label"), costs)}).to_zarr(path, consolidated=False)
    return costs.nbytes


def watch(processes, peak, done):
    while not done.wait(0.05):
        peak[0] = max(peak[0], sum(process.memory_info().rss for process in processes))


def larger_than_memory():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    for rows in 1, 9:
        with tempfile.TemporaryDirectory() as folder:
            size = write_store(Path(folder, "in.zarr"), rows)
            with (
                LocalCluster(n_workers=2, memory_limit=WORKER_LIMIT, **options) as cluster,
                Client(cluster),
            ):
                workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
                peak, done, started = [0], threading.Event(), time.perf_counter()
                threading.Thread(target=watch, args=(workers, peak, done), daemon=True).start()
                result = gp.label(gp.io.read(Path(folder, "in.zarr"), chunks=512))
                gp.io.write(result.labels, Path(folder, "out.zarr"))
                done.set()
                elapsed = time.perf_counter() - started
                assert all(worker.is_running() for worker in workers)
                assert np.all(result.labels[:512, :512] >= 0)
        report(
            f"{size / 1e9:.1f} GB of costs ({size / 2 / WORKER_LIMIT:.1f} × the limit of both "
            "workers)",
            f"{result.status} in {result.iterations} steps, {elapsed:.0f} s, peak "
            f"{peak[0] / 1e9:.2f} GB",
        )


if __name__ == "__main__":
    print("| What | Measured |\n|---|---|")
    for name in sys.argv[1:] or ["overhead", "larger_than_memory"]:
        globals()[name]()
