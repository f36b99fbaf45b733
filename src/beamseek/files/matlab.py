"""MATLAB's .mat files: v4, v5 and v7.3."""

from functools import partial
from pathlib import Path
from typing import Any

from beamseek.errors import InputError
from beamseek.files import guards
from beamseek.files.matlab5 import v5_variables
from beamseek.files.variables import Index, Variable, kind_of
from beamseek.hints import Complexes

_HDF5_MARK = b"\x89HDF"
_V5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}


def matlab_variables(path: Path) -> list[Variable]:
    with guards.parsing(path, "a MATLAB file"):
        with path.open("rb") as stream:
            start = stream.read(516)
        if start.startswith((b"# ", b"Octave-", b"\x1f\x8b")):
            raise InputError(f"{path} is in one of Octave's own formats; save it with save -v7")
        if start.startswith(_HDF5_MARK) or start[512:] == _HDF5_MARK:
            return _v73_variables(path, has_header=not start.startswith(_HDF5_MARK))
        if 0 in start[:4]:
            return _v4_variables(path)
        if start[124:128] not in _V5_ORDERS:
            raise ValueError("it has no MAT-file header")
        return list(v5_variables(path, _V5_ORDERS[start[124:128]]))


def _kind(matlab_class: str) -> str:
    if matlab_class in ("double", "single") or matlab_class.startswith(("int", "uint")):
        return "real"
    return "text" if matlab_class in ("char", "string") else matlab_class


def _v4_variables(path: Path) -> list[Variable]:
    """This format's listing does not show which matrices are complex, so each is called real."""
    from scipy.io import loadmat, whosmat

    def fetch(name: str, index: Index) -> Complexes:
        values: Complexes = loadmat(path, appendmat=False, variable_names=[name])[name][index]
        return values

    return [
        Variable(name, tuple(map(int, shape)), _kind(kind), partial(fetch, name))
        for name, shape, kind in whosmat(path, appendmat=False)
    ]


def _v73_variables(path: Path, *, has_header: bool) -> list[Variable]:
    import h5py

    def fetch(name: str, index: Index) -> Complexes:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            guards.require_small(path, dataset.chunks or ())
            values: Complexes = dataset[index[::-1]]
        return values.T  # MATLAB stores columns first, so HDF5 sees the axes reversed

    def described(name: str, node: Any) -> Variable:
        stored = node.attrs.get("MATLAB_class", "double")
        kind = _kind(stored.decode() if isinstance(stored, bytes) else str(stored))
        shape: tuple[int, ...] = ()
        if not isinstance(node, h5py.Dataset):
            kind = "sparse" if "MATLAB_sparse" in node.attrs else "struct"
        elif node.external or node.is_virtual:
            kind = "a link to another file"
        elif "MATLAB_sparse" in node.parent.attrs:
            kind = "a part of a sparse matrix"
        elif kind == "real":
            kind = kind_of(node.dtype)
            shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
        dotted = name.replace("/", ".")
        return Variable(
            dotted, shape, kind, partial(fetch, name), seekable=True, nested="/" in name
        )

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # which follows no link out of the file
        nodes = {name: file[name] for name in names if name[0] != "#"}
        if not has_header and not any("MATLAB_class" in node.attrs for node in nodes.values()):
            raise InputError(
                f"{path} is HDF5 but not MATLAB's v7.3, so the order of its axes is unknown; "
                "save it with save -v7, or as .npy"
            )
        return [described(name, node) for name, node in nodes.items()]
