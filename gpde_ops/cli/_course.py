"""The command ``gpde-ops course``."""

from __future__ import annotations

import argparse
from importlib.util import find_spec
from pathlib import Path

from .._helpers.display import counted
from ..io.internal import replacing
from ._notebooks import lessons, notebook

# What running the notebooks needs beyond a plain install: each module, and its package.
_NEEDS = {name: name for name in ("jupyterlab", "matplotlib", "hypothesis", "pymanopt")}
_NEEDS["skimage"] = "scikit-image"


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    folder, written, kept = Path(options.folder).expanduser(), 0, []
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"cannot make the folder {folder}: {error.strerror}; name another."
        ) from None
    for lesson, name in lessons().items():
        path, text = folder / name, notebook(lesson, options.solutions).encode()
        if not path.exists() and not path.is_symlink():
            with replacing(path) as draft:
                draft.write_bytes(text)
            written += 1
        elif not path.is_file() or path.read_bytes() != text:
            kept.append(name)
    kind = "with" if options.solutions else "without"
    print(f"wrote {counted(written, 'notebook')} {kind} solutions to {folder}")
    if kept:
        print(f"kept these as they are, since they differ from ours: {', '.join(kept)}")
        print(f"for fresh copies {kind} solutions, rename those, or name another folder")
    if missing := [package for module, package in _NEEDS.items() if not find_spec(module)]:
        print("to run them, first install: pip install", *missing)
    print("to begin, start jupyter lab in that folder")
    return 0
