"""Tell a mesh file's format by its content, load it, and turn every way in which that fails into one clear error."""

import importlib
import os
import re
import signal
import warnings
from pathlib import Path

from ..._base.errors import BangBangError, InputError, suggest
from ..._base.hdf5 import open_hdf5
from ..cleaning import refuse_cell_type
from .raw import KINDS, DamagedFile, RawMesh

_HEAD = 1 << 16
_SUFFIXES = r"\.(msh|xd?mf|p?vt[upk]|meshb?|inp|med|xml|bdf|nas|unv|mphtxt|e|exo|vol|node)"
_KNOWN = "Gmsh, XDMF, VTK, Abaqus, Nastran, I-DEAS, MED, Exodus or another format that the manual lists"
_HDF5_READERS = {"ENS_MAA": "med.read_med", "connect1": "exodus.read_hdf5"}
"""By what such a file holds."""
_READERS = (
    (rb"\ACDF[\x01\x02]", "exodus.read_netcdf"),
    (rb"\A(\x01\0\0\0|\0\0\0\x01)", "medit.read_binary_medit"),
    (rb"(?i)\A\s*# vtk DataFile", "vtk.read_legacy_vtk"),
    (rb"(?m)^\$MeshFormat", "gmsh.read_gmsh"),
    (rb"<VTKFile", "vtk.read_xml_vtk"),
    (rb"<Xdmf", "xdmf.read_xdmf"),
    (rb"<dolfin", "dolfin.read_dolfin"),
    (rb"MeshVersionFormatted", "medit.read_medit"),
    (rb"(?im)^\*(heading|node|part|include)\b", "abaqus.read_abaqus"),
    (rb"(?im)^(BEGIN +BULK|CEND\b|GRID[ \t,*]+\d)", "nastran.read_nastran"),
    (rb"\A\s*-1\s+\d+\s", "ideas.read_ideas"),
    (rb"(?m)^\s*4 Mesh\b|# Major & minor version", "comsol.read_comsol"),
    (rb"(?m)^mesh3d\s", "netgen.read_netgen"),
    (rb"\A\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*\r?\n", "medit.read_freefem"),
)
"""What the start of a file holds, and its reader as module and function. Each is imported only if it is needed."""
_MESH_IT = "Mesh it first: gmsh -3 FILE -o part.msh, or -2 for a flat part."
_CONVERT_CGNS = "Convert it: gmsh FILE -save -o part.msh"
_OTHER_THINGS = (
    (rb"\Aversion https://git-lfs", "a Git LFS pointer, and not the mesh that it stands for", "Run: git lfs pull"),
    (rb"(?i)\A\s*(<!doctype html|<html)", "a web page", "Download the raw file instead."),
    (rb"\A(\x1f\x8b|PK\x03\x04|BZh|\xfd7zXZ|7z\xbc)", "a compressed archive", "Unpack it first."),
    (rb"\A\s*MFEM", "an MFEM mesh", "Convert it to VTK or Gmsh."),
    (rb"\A\s*\(\d+ ", "an ANSYS Fluent mesh", "Export it for Abaqus or Nastran."),
    (rb"(?s)\A.{0,4}(@\(#\))?ADF Database", "a CGNS mesh", _CONVERT_CGNS),
    (rb"\ACDF\x05", "Exodus with 64-bit numbers", "Save it from ParaView as .vtu."),
    (rb"\A\s*\$NOD\b", "in Gmsh's format 1", "Save it with gmsh -format msh41."),
    (rb"\A\s*(ISO-10303|DBRep_|CASCADE Topology)", "a CAD model", _MESH_IT),
    (rb"\A\s*solid\b", "an STL surface", "Mesh the volume inside it, with gmsh -3."),
    (rb"\A(\xff\xfe|\xfe\xff)", "text in UTF-16", "Save it as ASCII or UTF-8."),
    (rb"(?m)^\s*(SetFactory|Point|Rectangle|Box|Merge)\s*[(\"]", "a Gmsh geometry", _MESH_IT),
)


def load(path: Path, with_data: bool = False) -> RawMesh:
    if not path.is_file():
        nearby = [file.name for file in path.parent.glob("*") if re.fullmatch(_SUFFIXES, file.suffix.casefold())]
        hint = suggest(path.name, nearby) if nearby else "A path in a problem file is relative to that file."
        raise InputError(f"{path}: there is no such mesh file. {hint}")
    try:
        with path.open("rb") as file:
            module, function = _reader(path, file.read(_HEAD).removeprefix(b"\xef\xbb\xbf")).split(".")
        reader = getattr(importlib.import_module(f".{module}", __package__), function)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            mesh: RawMesh = reader(path)
            if with_data:
                mesh.add_data()
        for block in mesh.blocks:
            if block.kind not in KINDS:
                raise refuse_cell_type(str(path), block.kind)
        mesh.check()
    except (BangBangError, ImportError):
        raise
    except PermissionError:
        raise InputError(f"{path}: it cannot be read. Check its permissions.") from None
    except Exception as error:  # parsers fail in every way on a damaged file
        reason = str(error) if isinstance(error, DamagedFile) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: the file is truncated or damaged ({reason:.200}). Export it again.") from error
    return mesh


def _try_listing(path: Path) -> None:
    """HDF5 1.14 can crash as it lists a damaged group. So a child process does that first, and uses no MPI.

    The child moves the file's offset, which it shares, so the caller must open the file anew.
    """
    with open_hdf5(path) as file, warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        if (child := os.fork()) == 0:
            try:
                for crash in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT):
                    signal.signal(crash, signal.SIG_DFL)  # PETSc's handler would end the whole job
                file.visit(lambda name: None)
                os._exit(0)
            finally:
                os._exit(1)
    if os.waitpid(child, 0)[1]:
        raise DamagedFile("HDF5 cannot list its groups")


def _reader(path: Path, head: bytes) -> str:
    if path.suffix.casefold() in (".node", ".ele"):  # they hold only numbers
        return "tetgen.read_tetgen"
    if head.startswith(b"\x89HDF"):
        _try_listing(path)
        with open_hdf5(path) as file:
            if "CGNSLibraryVersion" in file:
                raise InputError(f"{path}: this is a CGNS mesh. {_CONVERT_CGNS}")
            for name in _HDF5_READERS.keys() & file.keys():
                return _HDF5_READERS[name]
        raise InputError(f"{path}: this is HDF5, but no MED or Exodus mesh. Name the .xdmf file that describes it.")
    for pattern, reader in _READERS:
        if re.search(pattern, head):
            return reader
    for pattern, thing, cure in _OTHER_THINGS:
        if re.search(pattern, head):
            raise InputError(f"{path}: this is {thing}. {cure}")
    if head.count(b"\n") < 2 and len(head) < 100:
        raise InputError(f"{path}: it has only {len(head)} bytes, so it is empty or truncated. Export it again.")
    start = head[:24].decode("ascii", "replace")
    raise InputError(f"{path}: its format is not known; it starts with {start!a}. Save the mesh as {_KNOWN}.")
