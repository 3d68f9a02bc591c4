"""Find and fetch the files of the five real instances.

``python -m deepar_lab.datasets`` downloads them; nothing else in the package uses the network.
Read them with :func:`deepar_lab.matrices.load`.
"""

import hashlib
import os
import sys
from pathlib import Path

from ._engine.base import validate

try:
    import pooch
except ImportError:
    pooch = None

__all__: list[str] = []

_VARIABLE = "DEEPAR_LAB_DATA"
_GRAPHS = (
    "https://raw.githubusercontent.com/ermongroup/permanent_adaptive/"
    "cb8c6cccdbc93a82be822fa724870bb6896a74a8/networkrepository_data/edge_defined/"
)
_SUITESPARSE = "https://raw.githubusercontent.com/DrTimothyAldenDavis/SuiteSparse/v7.8.3/"
_ENZYMES_SHA256 = {
    "g192": "34d0c3156cb3b6988fbdc32fc5b9ddf2cc93ac0a28c2e25e7b274f5ff3101f78",
    "g230": "1b400eeb265a2800f1a4b0815630a5cc7bfb4c1f1b7f2693928fef0beb1e51a6",
    "g479": "366388d6857e04770c6b692d83561366668fec549ebbc7946eb95c0d0db85744",
}
_NETWORK_REPOSITORY = "Network Repository (Rossi and Ahmed), CC BY-SA"
_SOURCES = {  # the address, the SHA-256 and the credit
    f"ENZYMES-{graph}": (f"{_GRAPHS}ENZYMES_{graph}.edges", sha256, _NETWORK_REPOSITORY)
    for graph, sha256 in _ENZYMES_SHA256.items()
} | {
    "cage5": (
        _SUITESPARSE + "ParU/Matrix/cage5.mtx",
        "4cd8072c262765e85907e6078ef777656ae73e5155167432c7d810b30ae657c6",
        "A. van Heukelum, SuiteSparse Matrix Collection",
    ),
    "bcspwr01": (
        _SUITESPARSE + "SPQR/Matrix/bcspwr01.mtx",
        "1a66044e50d1affbfa9c017c52546dac42bdccf3ab931490868c58d6a2bb0082",
        "B. Dembart and J. Lewis, SuiteSparse Matrix Collection",
    ),
}


def path_of(name: str) -> Path | None:
    """The file's place: in DEEPAR_LAB_DATA, else in pooch's cache, else None without pooch."""
    file = _SOURCES[validate.choice("instance", name, _SOURCES)][0].rpartition("/")[2]
    if chosen := os.environ.get(_VARIABLE):
        return Path(chosen, file).expanduser()
    return pooch and Path(pooch.os_cache("deepar-lab"), file)


def locate(name: str) -> Path:
    """Return the path of the instance's file, after checking its SHA-256."""
    path, (url, sha256, _) = path_of(name), _SOURCES[name]
    if path is None or not path.is_file():
        raise FileNotFoundError(
            f"{path or Path(url).name} is not on this machine. Fetch it with `make data` or "
            f"`python -m deepar_lab.datasets` (needs pooch), or save {url} "
            f"in a folder and set {_VARIABLE} to that folder."
        )
    if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
        raise ValueError(
            f"{path} is not the published {name}: its SHA-256 differs. Delete it and run "
            "`python -m deepar_lab.datasets`, or read it as it is with read_matrix."
        )
    return path


def main() -> int:
    """Download the missing files, print each one's credit, and return an exit status."""
    if pooch is None:
        print("The download needs pooch: pip install pooch", file=sys.stderr)
        return 1
    status = 0
    for name, (url, sha256, credit) in _SOURCES.items():
        try:
            # pooch would overwrite a file with another hash, and that may be the user's own.
            if (path := path_of(name)) and not path.is_file():
                pooch.retrieve(url, f"sha256:{sha256}", path.name, path.parent)
            print(f"{name}: {locate(name)}\n    {credit}")
        except (OSError, ValueError) as error:
            print(f"Could not get {name} from {url}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
