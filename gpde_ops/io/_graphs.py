"""Edge lists and adjacency matrices."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..fields import Grid
from ..kernels import Kernel, graph_kernel
from ._paths import PathLike, Refusal, check_header, reading, suffix
from ._tables import TABLES, Table, as_names, decoded, folded, is_identifier, is_number, read_rows

_ENDS = re.compile(
    r"(source|target|from|to|src|dst|u|v|vertex|node|id|name)[ _]?(\d|a|b|id)?", re.I
)
_SOURCE = re.compile(r"(source|from|src|start)([ _]?(id|node|vertex))?", re.I)
_TARGET = re.compile(r"(target|to|dst|end)([ _]?(id|node|vertex))?", re.I)
_WEIGHT = re.compile(r"(edge[ _]?)?weights?|w|value|strength|similarity", re.I)


def read_graph(
    path: PathLike,
    vertices: int | Sequence[Any] | Array | None = None,
    *,
    normalize: bool = True,
    symmetrize: Literal["mean", "max", "min"] | None = None,
) -> Kernel:
    r"""Read an edge list (CSV), or a matrix (Matrix Market, or SciPy's ``.npz``), as a kernel.

    An edge list has a source, a target and optionally a weight in each row. An edge that is
    listed in one direction holds in both.

    Parameters
    ----------
    path : str or Path
        The file, whose suffix gives the format.
    vertices : int or sequence, optional
        For an edge list, the vertices in the order wanted, isolated ones included. A count stands
        for the numbers from 0, or from 1 if the list has the count and no 0. By default, the
        vertices in the list: numbers sorted, and names in order of appearance.
    normalize : bool
        Whether to scale the weights for labeling, as `graph_kernel` does.
    symmetrize : {"mean", "max", "min"}, optional
        How to combine the two directions of an edge, if their weights differ.

    Returns
    -------
    Kernel
        The graph's kernel, to pass to `label`.

    See Also
    --------
    gpde_ops.graph_kernel : For a graph in memory.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("friends.csv").write_text("source,target\nAda,Bo\nBo,Cy\n")
    >>> gp.io.read_graph("friends.csv").grid.coords["vertex"].values.tolist()
    ['Ada', 'Bo', 'Cy']
    """
    names, kind = None, suffix(Path(path), (*TABLES, ".mtx", ".npz"), "read a graph from")
    with reading(path) as file:
        if kind in TABLES:
            names, matrix = _edge_list(file, vertices, mirror=symmetrize is None)
        else:
            matrix = sp.load_npz(file) if kind == ".npz" else _matrix_market(file)
            check_header([matrix.shape[0], 20], float)
    kernel = graph_kernel(matrix, normalize=normalize, symmetrize=symmetrize)
    if names is not None:
        kernel.grid = Grid({"vertex": len(names)}, spacing=1, coords={"vertex": names})
    return kernel


def _matrix_market(path: Path) -> Any:
    from scipy.io import mminfo, mmread

    # SciPy's parser wants plain ASCII lines, and would read "1,5" as 1.
    lines = [line.strip() for line in decoded(path).splitlines() if line.strip()]
    body = [line for line in lines[1:] if not line.startswith("%")]
    if stray := next(
        (line for line in body if not all(is_number(c) and "," not in c for c in line.split())),
        None,
    ):
        raise Refusal(
            f"the line {stray!r} is not plain numbers; write decimal points, and spaces between."
        )
    raw = "\n".join([lines[0], *body, ""]).replace("−", "-").encode()
    rows, _, entries, *_ = mminfo(BytesIO(raw))
    check_header([rows + entries, 20], float)
    return mmread(BytesIO(raw))


def _edge_columns(table: Table) -> Table:
    """Return the source, the target and any weight, by their titles if they have such."""
    if table.rows[0][:2] == ["", "0"] and table.rows[0][2:3] == ["1"]:  # No column has a name.
        table.rows[0][1:] = ["source", "target", "weight", *table.rows[0][4:]][
            : len(table.rows[0]) - 1
        ]
    table = table.without_index() if len(table.rows[0]) > 2 else table
    source, target, weight = (table.find(title) for title in (_SOURCE, _TARGET, _WEIGHT))
    if len(source) != 1 or len(target) != 1 or len(table.rows) < 2:
        return table
    others = [
        j for j, cell in enumerate(table.rows[1]) if j not in source + target and is_number(cell)
    ]
    if others and not weight:
        titles = " and ".join(repr(table.rows[0][j]) for j in others)
        weight = (
            others
            if len(table.rows[0]) == 3 and not is_identifier(table.rows[0][others[0]])
            else []
        )
        warnings.warn(
            f"no column is named weight, so {titles} is "
            f"{'taken as it' if weight else 'left out'}; rename the columns to change that.",
            stacklevel=2,
        )
    return table.keeping(source + target + weight[:1])


def _edge_list(path: Path, vertices: Any, mirror: bool) -> tuple[Array, sp.csr_array]:
    table = _edge_columns(read_rows(path))
    first, width = table.rows[0], len(table.rows[0])
    if width not in (2, 3):
        raise Refusal(f"its rows have {width} cells; name the columns source, target and weight.")
    others = {cell for row in table.rows[1:] for cell in row[:2]}
    if table.has_numbered_header(usually_data=True):
        header = True
    elif width == 3:
        header = not is_number(first[2])
        if header and _ENDS.fullmatch(first[2]):
            raise Refusal(f"its last column is {first[2]}; name them source, target and weight.")
    elif header := not others & set(first) and not any(map(is_number, first)):
        wanted = [] if vertices is None or np.ndim(vertices) == 0 else list(map(str, vertices))
        header = not set(first) <= set(wanted)
        if header and not (
            wanted or all(map(_ENDS.fullmatch, first)) or (others and all(map(is_number, others)))
        ):
            raise Refusal(
                f"line {table.lines[0]}, {' and '.join(first)}, could be a header or an edge; "
                "begin the file with the header source,target."
            )
    table = table.body() if header else table
    if empty := [line for row, line in zip(table.rows, table.lines, strict=True) if "" in row]:
        raise Refusal(f"line {empty[0]} has an empty cell; fill it in.")
    ends = as_names([cell for row in table.rows for cell in row[:2]])
    names = _vertices(ends, vertices)
    index = positions(ends, names).reshape(-1, 2).T
    weights = table.numbers([2])[:, 0] if width == 3 else np.ones(len(table.rows))
    matrix = sp.csr_array((weights, tuple(index)), (len(names),) * 2)
    return names, matrix + (matrix.T - matrix.T * (matrix != 0)) if mirror else matrix


def _vertices(ends: Array, vertices: Any) -> Array:
    numbered = ends.dtype.kind == "i"
    if vertices is None:
        return np.unique(ends) if numbered else np.array(list(dict.fromkeys(ends.tolist())))
    if np.ndim(vertices):
        return np.asarray(vertices)
    if not numbered:
        raise Refusal(
            "its vertices have names, but the rows to label have none; give those a first column "
            "of names."
        )
    return np.arange(vertices) + (ends.min() > 0 and ends.max() == vertices)


def positions(wanted: Array, names: Array, what: str = "vertex") -> Array:
    """Return where each wanted name stands among the names."""
    places = {str(name): place for place, name in enumerate(names.tolist())}
    if len(places) < len(names):
        raise Refusal(f"a {what} is named twice; give each its own name.")
    try:
        return np.array([places[str(name)] for name in wanted.tolist()], int)
    except KeyError as error:
        for name in (name for name in places if folded(name) == folded(error.args[0])):
            raise Refusal(
                f"the {what} {error} differs from {name!r} only in case or Unicode form; spell "
                "them alike."
            ) from None
        raise Refusal(
            f"the {what} {error} is not among the {len(names)} known, which begin with "
            f"{str(names[0])!r}; use the same names in every file, and if it is a header, "
            "title the columns vertex and class."
        ) from None
