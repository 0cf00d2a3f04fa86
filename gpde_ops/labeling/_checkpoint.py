"""A checkpoint's manifest, which says what run its files belong to."""

from __future__ import annotations

import json
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

FORMAT_VERSION = 3
MANIFEST = "checkpoint.json"
KEEPS_SPACING = "keeps_spacing"  # The entry that outlasts the upgrade of an older manifest.
Folder = str | PathLike[str]


def read_manifest(folder: Folder) -> dict[str, Any] | None:
    """Return what a checkpoint says of its run, or None if there is none yet."""
    path = Path(folder, MANIFEST).expanduser()
    if not path.exists():
        return None
    try:
        manifest: dict[str, Any] = json.loads(path.read_text())
        version = int(manifest["format"])
    except (ValueError, TypeError, KeyError):
        raise damaged(folder, MANIFEST) from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"checkpoint {folder} has the newer format {manifest['format']}; upgrade gpde-ops."
        )
    if version > 1 and manifest.get("checksum") != json.loads(sealed(manifest))["checksum"]:
        raise damaged(folder, MANIFEST)
    return manifest


def _begun(folder: Folder | None) -> list[dict[str, Any]]:
    """Return the manifest of a run that has begun, or those of its slices."""
    root = None if folder is None else Path(folder).expanduser()
    slices = [] if root is None else [root, *filter(Path.is_dir, root.glob("[0-9]*"))]
    return [found for found in map(read_manifest, slices) if found and found["state"] is not None]


def has_steps(folder: Folder) -> bool:
    """Return whether a checkpoint holds any finished step."""
    return any(manifest["state"] for manifest in _begun(folder))


def keeps_spacing(folder: Folder | None) -> bool:
    """Return whether a run was begun in format 1 or 2, which took time for a distance."""
    return any(found["format"] < 3 or found.get(KEEPS_SPACING) for found in _begun(folder))


def sealed(manifest: dict[str, Any]) -> str:
    """Return a manifest as text, with a checksum of its other entries."""
    entries = {key: value for key, value in manifest.items() if key != "checksum"}
    return json.dumps(entries | {"checksum": zlib.crc32(json.dumps(entries).encode())})


def damaged(folder: Folder, name: str) -> ValueError:
    """Return the error for a checkpoint that cannot be trusted."""
    return ValueError(
        f"checkpoint {folder} is damaged: {name} is missing or not as it was written; delete the "
        "folder, and run again."
    )
