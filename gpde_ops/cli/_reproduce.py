"""The command ``gpde-ops reproduce``."""

from __future__ import annotations

import argparse
import csv
import inspect
from pathlib import Path

from .._experiments import EXPERIMENTS, Setting
from .._helpers.extras import require
from ..io.internal import check_writable, replacing

_INTRODUCTION = """# The paper's experiments

Each section repeats an experiment of the paper, and lists the paper's statements with what this run
found. *Matches in digits* means to six decimals, and *matches in trend* that the statement holds
here, though the numbers may differ. Algorithm 1 is `GeometricDC`, with the step length h, and
Algorithm 4 is `AcceleratedDC`. The *window* is the width of a vertex's neighbourhood, in cells.

The scene is {0} × {0} Voronoi cells with {1} labels, of which 60 % are redrawn at random. Runs
start from the likelihood with ρ = 1, and use no floor. Nonuniform weights are those of
`patch_kernel`, with a Gaussian window of width σ_s = 1 and Gaussian patches of width σ_p = 5. The
paper's image (256 × 256, 31 labels) is not public, so only the uniform eigenvalues can match in
digits. Each verdict is computed from this run.
"""


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    figures, folder = require("matplotlib.figure", "plot"), Path(options.output).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    check_writable(folder / "report.md")
    setting = Setting(256, 31) if options.full else Setting(64, 8)
    lines = [_INTRODUCTION.format(setting.side, setting.count)]
    for name in options.only or EXPERIMENTS:
        title, _, method = (inspect.getdoc(EXPERIMENTS[name]) or name).partition("\n\n")
        print(title, flush=True)
        figure = figures.Figure((9, 3.4), layout="constrained")
        (header, *rows), claims = EXPERIMENTS[name](setting, figure.subplots(1, 2))
        for ax in figure.axes:
            if ax.get_legend_handles_labels()[0]:
                ax.legend(fontsize="small", edgecolor="none")
        with replacing(folder / f"{name}.png") as draft:
            figure.savefig(draft, dpi=120)
        with (
            replacing(folder / f"{name}.csv") as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            csv.writer(file).writerows([header, *rows])
        print(*(f"  {claim.verdict}: {claim.text}: {claim.measured}" for claim in claims), sep="\n")
        lines += [
            f"## {title}\n\n{method}\n",
            *(f"- **{c.verdict}:** {c.text}: {c.measured}." for c in claims),
        ]
        lines += [f"\n![{title}]({name}.png)\n"]
        lines += [
            f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)
        ] + [""]
    with replacing(folder / "report.md") as draft:
        draft.write_text("\n".join(lines), "utf-8")
    print(f"wrote {folder / 'report.md'}")
    return 0
