"""The arguments of each command. Nothing heavy is imported here, so that --help is quick.

A function's docstring is the help of its command: a summary, and then what follows the options.
"""

from __future__ import annotations

import argparse
from typing import Any

SETTINGS = {
    "reach": "the window's deviation, in cells",
    "contrast": "the guide's scale of differences",
    "blur": "the deviation that smooths the guide",
    "inertia": "the share of weight that a vertex keeps",
    "rho": "the scale of the costs",
}
_FILES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
_LIST: dict[str, Any] = {"type": lambda text: text.split(","), "metavar": "A,B,C"}
_DIMS: dict[str, Any] = _LIST | {"help": "names for the axes, as in label,y,x"}
_RESAMPLE: dict[str, Any] = {"action": "store_true", "help": "bring the input to the guide's grid"}


def course(parser: argparse.ArgumentParser) -> None:
    """Write the lessons of the course as Jupyter notebooks.

    A notebook that is in the folder already is never replaced.
    """
    parser.add_argument("folder", metavar="FOLDER", help="where to write them")
    parser.add_argument("--solutions", action="store_true", help="include those of the exercises")


def demo(parser: argparse.ArgumentParser) -> None:
    """Label a noisy 256 x 256 scene with 31 labels, and write a picture.

    The picture shows the noisy input, the result and the truth, from left to right.
    """
    parser.add_argument(
        "-o", "--output", default="demo.png", help="the picture (default: demo.png)"
    )


def fit(parser: argparse.ArgumentParser) -> None:
    """Learn settings from examples with their truth, for gpde-ops label --labeler.

    examples:
      gpde-ops fit --probabilities a.tif b.tif --guide a.jpg b.jpg --truth a.png b.png -o road.json
      gpde-ops fit --logits scores/ --guide photos/ --truth masks/ --resample -o road.json
      gpde-ops fit --costs scores.csv --graph edges.csv --truth known.csv -o citations.json
      gpde-ops label --probabilities c.tif --guide c.jpg --labeler road.json -o c.png

    Give each flag one file for each example, in the same order, or a folder. Files in folders are
    paired by their names less the suffix. One guide or graph may serve all. Beside a single
    --truth, several guides all count, and several sources of scores are one for each class.
    """
    add, files = parser.add_argument, _FILES
    add("--costs", **files, help="a cost for each vertex and label; lower is better")
    add("--probabilities", **files, help="a probability for each vertex and label")
    add("--logits", **files, help="a network's raw scores; one channel is a sigmoid's")
    add("--labels", **files, help="noisy label maps")
    add("--truth", **files, required=True, help="the true labels, of all vertices or of some")
    add("--unknown", metavar="VALUE", help="what marks gaps in --truth and --labels (default: -1)")
    add("--classes", **_LIST, help="what --truth holds for each label: codes, names or #rrggbb")
    add("--dims", **_DIMS)
    add("--resample", **_RESAMPLE)
    add("--guide", **files, help="images whose edges the labels should follow")
    add("--graph", **files, help="edge lists (CSV) or matrices (.mtx, .npz)")
    add("--symmetrize", choices=("mean", "max", "min"), help="how to read a directed graph")
    add("--points", **files, help="a row of features for each vertex, joined to its nearest")
    add("--neighbours", type=int, default=10, metavar="K", help="how many nearest (default: 10)")
    add(
        "--chunks",
        type=int,
        metavar="SIZE",
        help="leave large files on disk, in chunks of this side",
    )
    add("--seed", type=int, default=0, metavar="N", help="seed of the crops and the split")
    add("-o", "--output", required=True, metavar="FILE", help="the labeler (.json)")
    add("--plot", metavar="FILE", help="also draw what was learned (.png .pdf .svg)")


def label(parser: argparse.ArgumentParser) -> None:
    """Clean up class scores or labels on an image, a volume or a graph.

    examples:
      gpde-ops label photo.jpg --prototypes 6 -o labels.png
      gpde-ops label --costs costs.npy --guide photo.png -o labels.npy --plot labels.pdf
      gpde-ops label --costs costs.npy --guide photo.png -o labels.png --compare strengths.png
      gpde-ops label --logits scores/ --guide photos/ --resample --format png -o labels/
      gpde-ops label --probabilities water.tif land.tif --guide rgb.tif dem.tif -o map.tif
      gpde-ops label --probabilities cells.csv:tumor,stroma --points cells.csv:x,y -o classes.csv
      gpde-ops label --probabilities scores.nc:softmax -o result.nc
      gpde-ops label --labels noisy.tif --unknown 255 -o clean.tif
      gpde-ops label --seeds scribbles.png --unknown 0 --guide photo.jpg -o labels.png
      gpde-ops label --graph edges.csv --seeds known.csv -o classes.csv
      gpde-ops label --costs in.zarr -o out.zarr --chunks 1024

    Name a variable of a file as FILE:NAME, and columns of a table as FILE:A,B. Several files of
    scores are one for each class, and several guides all count. A folder in place of a file labels
    all of its files, each with those of the same name, less the suffix, in the other folders.
    An output in .nc or .zarr holds the whole result.
    A chunked run that was interrupted goes on when the same command is given again.
    """
    add = parser.add_argument_group("evidence").add_argument
    add("data", nargs="?", metavar="IMAGE", help="values to compare with --prototypes")
    add("--prototypes", metavar="N|FILE", help="how many to find, or a table with a row for each")
    add("--metric", default="euclidean", help="a name from SciPy's cdist (default: euclidean)")
    add("--kmeans-seed", type=int, default=0, metavar="N", help="seed for finding prototypes")
    add("--costs", **_FILES, help="a cost for each vertex and label; lower is better")
    add("--probabilities", **_FILES, help="a probability for each vertex and label")
    add("--logits", **_FILES, help="a network's raw scores; one channel is a sigmoid's")
    add("--labels", metavar="FILE", help="a noisy label map")
    add("--seeds", metavar="FILE", help="labels that stay fixed")
    add("--unknown", metavar="VALUE", help="what marks unlabelled vertices in --labels or --seeds")
    add("--dims", **_DIMS)
    add("--batch", metavar="DIM", help="a dimension to label slice by slice")
    add("--resample", **_RESAMPLE)
    add = parser.add_argument_group("neighbours").add_argument
    add("--guide", **_FILES, help="images whose edges the labels should follow")
    add("--size", type=int, metavar="N", help="average uniformly over a window of this odd width")
    add("--graph", metavar="FILE", help="an edge list (CSV) or a matrix (.mtx, .npz)")
    add("--symmetrize", choices=("mean", "max", "min"), help="how to read a directed graph")
    add("--points", metavar="FILE", help="a row of features for each vertex, joined to its nearest")
    add("--neighbours", type=int, default=10, metavar="K", help="how many nearest (default: 10)")
    add = parser.add_argument_group("settings, by default chosen from the input").add_argument
    add("--labeler", metavar="FILE", help="settings that gpde-ops fit has learned (.json)")
    add(
        "--strength",
        type=float,
        default=1.0,
        metavar="X",
        help="how much to change, from 0 to 8; larger values remove larger errors (default: 1)",
    )
    for name, meaning in SETTINGS.items():
        add(f"--{name}", type=float, metavar="X", help=meaning)
    add("--max-iterations", type=int, default=1000, metavar="N", help="(default: 1000)")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".png .tif .nii .npy .npz .csv .nc .zarr, or a folder for a folder's labels",
    )
    add("--format", metavar="SUFFIX", help="that of the files in a folder (default: the input's)")
    add("--skip-existing", action="store_true", help="leave an output that is there already")
    add("--plot", metavar="FILE", help="also draw the labels and the convergence (.png .pdf .svg)")
    add("--compare", metavar="FILE", help="also draw six strengths side by side, to choose one")
    add = parser.add_argument_group("input larger than memory").add_argument
    add("--chunks", type=_chunks, metavar="SIZE", help="cells along each axis: N, y=N,x=M or auto")
    add("--scheduler", metavar="ADDRESS", help="that of a Dask cluster (default: threads)")
    add("--checkpoint", metavar="FOLDER", help="where the run is kept (default: OUTPUT.checkpoint)")


def reproduce(parser: argparse.ArgumentParser) -> None:
    """Rerun the paper's experiments, and write figures and tables with its numbers beside ours.

    The paper's image is not public, so the scenes are generated. Start with report.md.
    """
    from .._experiments import EXPERIMENTS

    parser.add_argument(
        "-o", "--output", default="reproduction", metavar="FOLDER", help="(default: reproduction)"
    )
    parser.add_argument(
        "--full", action="store_true", help="256 x 256 with 31 labels, in place of 64 x 64 with 8"
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=EXPERIMENTS,
        metavar="NAME",
        help=f"some of: {', '.join(EXPERIMENTS)}",
    )


def verify(parser: argparse.ArgumentParser) -> None:
    """Check the identities of the calculus on the built-in kernels.

    The exit code is 1 if any check fails.
    """
    parser.add_argument("--seed", type=int, default=0, help="seed of the random fields")


def _chunks(text: str) -> Any:
    from .._helpers.checks import whole

    try:
        if text == "auto":
            return text
        if "=" not in text:
            return [whole(int(size), "a size") for size in text.split(",")]
        return {dim: whole(int(n), "a size") for dim, n in (p.split("=") for p in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected N, N,M, y=N,x=M or auto, got {text!r}"
        ) from None
