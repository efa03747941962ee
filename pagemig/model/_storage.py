"""A manifest and its arrays, sealed and kept in a folder. `models/README.md` has the format."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pagemig.core._arrays import Array
from pagemig.core._errors import InputError, listed
from pagemig.core.system._archive import check_version, read_arrays, unless_damaged, write_arrays
from pagemig.core.system._files import locked, write_text
from pagemig.model._provenance import Provenance

MANIFEST = "manifest.json"
_FORMAT, _VERSION = "pagemig model", 4
_DECISIVE = (
    *("D", "horizon", "forecaster", "sites", "tuning"),
    *("hosting", "cooldown", "limits", "arguments", "replication"),  # a manifest may lack these
)


def sealed(content: dict[str, Any], arrays: dict[str, Array]) -> dict[str, Any]:
    """Make a manifest of `content`, with the format, its version and a checksum."""
    manifest = {"format": _FORMAT, "version": _VERSION} | content
    return manifest | {"sha256": _digest(manifest, arrays)}


def check_seal(manifest: dict[str, Any], arrays: dict[str, Array], path: Path) -> None:
    """Raise InputError for another format or a newer one, and ValueError for a wrong checksum."""
    check_version(manifest, _FORMAT, _VERSION, path)
    if _digest(manifest, arrays) != manifest["sha256"]:
        raise ValueError("the checksum differs")


def _digest(manifest: dict[str, Any], arrays: dict[str, Array]) -> str:
    """Hash everything that decisions depend on."""
    decisive = [manifest[key] for key in _DECISIVE if key in manifest]
    digest = hashlib.sha256(json.dumps(decisive).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _weights(folder: Path, manifest: dict[str, Any]) -> Path:
    return folder / f"weights-{bytes.fromhex(manifest['sha256']).hex()[:12]}.npz"


def write_folder(manifest: dict[str, Any], arrays: dict[str, Array], folder: Path) -> list[Path]:
    """Write a model, and return its files.

    The weights get a new name, so that replacing the manifest switches models in one step.
    """
    with locked(folder / MANIFEST):
        write_arrays(_weights(folder, manifest), arrays)
        write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
        for old in [*folder.glob("weights-????????????.npz"), *folder.glob(".draft-*")]:
            if old != _weights(folder, manifest):
                old.unlink()
    return [folder / MANIFEST, _weights(folder, manifest)]


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read a model's manifest alone. Its checksum is not tested."""
    if not (folder / MANIFEST).is_file():
        around = folder, folder.parent
        near = [found.parent for top in around for found in top.glob(f"*/{MANIFEST}")]
        advice = f"use one of {listed(sorted(near))}" if near else "check the path"
        raise InputError(f"{folder} holds no trained model: {advice}, or run train first")
    with unless_damaged(folder, "run train again"):
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_bytes())
        check_version(manifest, _FORMAT, _VERSION, folder)
        Provenance.from_dict(manifest["about"]).forecaster_settings()  # a damaged record fails here
    return manifest


def read_folder(folder: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read a model's manifest and arrays, even while another process replaces them."""
    with unless_damaged(folder, "run train again"):
        while True:
            manifest = read_manifest(folder)
            try:
                return manifest, read_arrays(_weights(folder, manifest))
            except FileNotFoundError:
                # If the manifest has changed, the model was just trained anew.
                if read_manifest(folder)["sha256"] == manifest["sha256"]:
                    raise


def differs_only_in_arrays(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Tell whether two manifests agree in all that decisions depend on."""
    return _digest(one, {}) == _digest(other, {})
