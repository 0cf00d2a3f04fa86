"""Record what a release promises: its interface, and files that it wrote.

Run ``python tests/released/record.py FOLDER`` with that release installed, and commit the folder
here under the name of the release's commit. `test_released.py` holds later code to every such
folder. Never record over an old one: a case that is added later goes into a second archive there.
"""

import contextlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import xarray as xr

import gpde_ops as gp
from gpde_ops.cli import main

MODULES = ["", ".cli", ".testing.strategies"] + [
    f".{name}" for name in gp.__all__ if inspect.ismodule(getattr(gp, name))
]
OPERATORS = {f"__{n}__" for n in ("add", "and", "bool", "call", "getitem", "iter", "mul", "or")}
OPERATORS |= {f"__{n}__" for n in ("matmul", "neg", "pow", "sub", "truediv")}
CHUNKS = {"y": 20, "x": 18}
TABLE = [[1, 0.2, 0], [0.2, 1, 0.1], [0, 0.1, 1]]


def parameters(function):
    """Return each parameter as 'name kind default'."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return []
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else describe(p.default)}"
        for p in signature.parameters.values()
        if not p.name.startswith("_")
    ]


def describe(default):
    return repr(default) if isinstance(default, str | int | float | None) else "object"


def members(kind):
    """Return the public attributes that a class has from this package."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gpde_ops")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    public = (name for name in names if not name.startswith("_") or name in OPERATORS)
    return sorted(
        n for n in public if not (inspect.getdoc(getattr(kind, n, 0)) or "").startswith("Internal:")
    )


def help_text(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def interface():
    """Return the parameters of every public name, and the flags of every command."""
    found = {}
    for suffix in MODULES:
        module = import_module(f"gpde_ops{suffix}")
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(item) if callable(item) else []
            for member in members(item) if inspect.isclass(item) else []:
                method = getattr(item, member, None)
                found[f"{path}.{member}"] = parameters(method) if inspect.isfunction(method) else []
    for command in ["", *re.search(r"\{(.*?)\}", help_text())[1].split(",")]:
        flags = re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", help_text(*command.split()), re.M)
        found[f"gpde-ops {command}".strip()] = sorted(set(flags))
    return found


def checkpoint_calls(scene):
    """Return the arguments of `label` for each stored checkpoint."""
    costs, guide = scene.costs.chunk(CHUNKS), scene.image.chunk(CHUNKS)
    # Frames of a film that drifts, and a stack whose slices have nothing in common.
    film, stack = (
        xr.concat([scene.costs.roll(x=k * shift, y=k * shift) for k in range(4)], dim)
        .assign_coords({dim: [0, 2, 4, 6]})
        .chunk(CHUNKS)
        for dim, shift in (("time", 1), ("z", 9))
    )
    return {
        "film": {"costs": film},
        "dated": {"costs": film.assign_coords(time=film.time.values.astype("datetime64[D]"))},
        "stack": {"costs": stack},
        "defaults": {"costs": costs},
        "guided": {"costs": costs, "guide": guide},
        "overridden": {"costs": costs, "guide": guide, "reach": 0.8, "rho": 0.1},
        "label_map": {"labels": costs.argmin("label")},
        "uniform": {"costs": costs, "kernel": gp.uniform_kernel(gp.Grid.like(costs), 3)},
        "heavy": {"costs": costs, "kernel": 3.14 * gp.gaussian_kernel(gp.Grid.like(costs), 1.0)},
        "bounded": {"costs": costs, "boundary": gp.Dirichlet("nearest"), "compatibility": TABLE},
        "insulated": {"costs": costs, "reach": 1.0, "boundary": gp.Neumann()},
        "scribbles": {"seeds": costs.argmin("label").where(scene.x % 9 == 4, -1), "guide": guide},
    }


def labeler_calls(scene):
    """Return the arguments that each stored labeler is fitted on, and then labels."""
    costs = scene.costs - xr.DataArray([0.3, 0, 0], dims="label")
    window = gp.uniform_kernel(gp.Grid.like(costs), 3)
    return {
        "guided": {"costs": costs, "guide": scene.image},
        "label_map": {"labels": costs.argmin("label")},
        "window": {"costs": costs, "kernel": window},
        "graph": {
            "costs": costs.values.reshape(-1, 3),
            "kernel": gp.graph_kernel(gp.Averaging(window).tosparse()),
        },
    }


def kernels(scene):
    small = scene.image[:6, :5, 0]
    grid, edges = gp.Grid.like(small), np.triu(np.arange(25).reshape(5, 5) % 3, 1)
    return {
        "uniform": gp.uniform_kernel(grid, 3),
        "masked": gp.gaussian_kernel(gp.Grid.like(small, mask=small > small.min()), guide=small),
        "cut": gp.patch_kernel(small, 3).without_interaction().restrict(small < small.max()),
        "graph": gp.graph_kernel(edges + edges.T).restrict(np.arange(5) < 4),
        "periodic": gp.gaussian_kernel(gp.Grid.like(small, periodic="y"), 0.7, guide=small),
    }


def symbolic_results():
    """Return what some programs in `gp.symbolic` print and compute."""
    s, kernel = gp.symbolic, gp.uniform_kernel(gp.Grid({"x": 3}), 3)
    u, F, c = s.field("u"), s.pairs("F"), s.constant("c")
    values = {"u": [1, 4, 2, 0.5, -1], "F": np.arange(8.0) ** 2, "c": 0.25}
    heat = 0.5 * s.D @ s.Theta @ s.G + s.Lambda
    formulas = [
        heat @ u,
        (heat**2).H @ (u * c - 3),
        s.total((s.G @ u) ** 2 * s.theta) / 4,
        s.row_sum((F + F.T) * s.alpha**2 * u.y) - s.fidelity * (s.Omega @ s.E @ u),
        s.total(u * (s.N @ F), "V_I") * -u.x,
        (s.N.H @ u + c * F / 3).expand(),
    ]
    proofs = [
        s.prove(s.total(s.D @ F, "V"), s.total(s.N @ F, "V_I")),
        s.prove(s.total(u * (s.D @ F)), s.total((s.G @ u) * F)),
        s.prove(s.Omega @ u, (0.5 * s.D @ s.Theta @ s.G @ s.E + s.Lambda) @ u, on="V"),
    ]
    return {
        "operators": [repr(heat), repr(heat.H), repr(-s.G @ (c * s.E) / 2)],
        "formulas": [repr(formula) for formula in formulas],
        "expanded": [repr(formula.expand()) for formula in formulas[::2]],
        "values": [np.round(f.evaluate(kernel, **values), 9).tolist() for f in formulas],
        "proofs": [[proof.status, repr(proof.defect)] for proof in proofs],
        "relations": [list(row) for row in s.relations([s.total(s.D @ F), c, c * 2])],
    }


def interrupt(progress):
    if progress.iteration == 3:
        raise KeyboardInterrupt


def write_files(folder):
    """Write each kind of stored file, and in plain NumPy what it must give back."""
    scene = gp.datasets.layered_scene((40, 36), 3, thickness=9, noise=0.6)
    scene[["costs", "image"]].to_netcdf(folder / "scene.nc")
    expected = {}
    small = scene.isel(y=slice(12), x=slice(10))
    results = {
        "guided": gp.label(small.costs.assign_coords(label=list("abc")), guide=small.image),
        "data": gp.label(data=small.image.where(small.x > 0), prototypes=2),
        "batch": gp.label(xr.concat([small.costs, -small.costs], "batch")),
    }
    for name, result in results.items():
        for field in "labels", "assignment", "confidence", "certified":
            expected[f"{name}.{field}"] = getattr(result, field).values
        expected[f"{name}.potential"] = result.history.potential.values
        expected[f"{name}.about"] = json.dumps([result.status, result.message, result.settings])
        for suffix in "nc", "zarr":
            gp.io.save(result, folder / f"result_{name}.{suffix}")
    for name, kernel in kernels(scene).items():
        expected[f"{name}.alpha"] = kernel.alpha.todense()
        expected[f"{name}.theta"] = kernel.theta.todense()
        for suffix in "nc", "zarr":
            gp.io.save(kernel, folder / f"kernel_{name}.{suffix}")
    for name, call in checkpoint_calls(scene).items():
        result = gp.label(**call, checkpoint=folder / f"finished_{name}")
        expected[f"resumed_{name}.labels"] = result.labels.values
        expected[f"resumed_{name}.about"] = json.dumps([result.iterations, result.settings])
        with contextlib.suppress(KeyboardInterrupt):
            gp.label(**call, checkpoint=folder / f"unfinished_{name}", callback=interrupt)
    for name, call in labeler_calls(scene).items():
        truth = scene.truth.values.ravel() if name == "graph" else scene.truth
        labeler = gp.fit(**call, truth=truth)
        gp.io.save(labeler, folder / f"labeler_{name}.json")
        expected[f"labeler_{name}.labels"] = labeler.label(**call).labels.values
        expected[f"labeler_{name}.about"] = json.dumps([labeler.message, labeler.bias.tolist()])
        if name == "guided":
            call["costs"] = call["costs"].chunk(CHUNKS)
            with contextlib.suppress(KeyboardInterrupt):
                labeler.label(**call, checkpoint=folder / "unfinished_labeler", callback=interrupt)
    np.savez(folder / "expected.npz", **expected)


if __name__ == "__main__":
    warnings.simplefilter("error", gp.ConvergenceWarning)
    (target := Path(sys.argv[1])).mkdir()
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    (target / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (target / "symbolic.json").write_text(
        json.dumps(symbolic_results(), ensure_ascii=False), "utf-8"
    )
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch))
        shutil.make_archive(target / "files", "xztar", scratch)
