"""XDMF's XML with its references resolved, and the arrays that its items stand for."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._base.errors import InputError
from ..._base.hdf5 import open_hdf5
from .raw import DamagedFile

_TYPES = {
    "float": ("f", 4), "int": ("i", 4), "uint": ("u", 4), "short": ("i", 2), "ushort": ("u", 2), "char": ("i", 1),
    "uchar": ("u", 1),
}  # fmt: skip
"""With the bytes that each has. Only the first three may state others."""


def parse(path: Path) -> Element:
    root = ElementTree.parse(path).getroot()
    for element in list(root.iter()):
        if element.tag.endswith("include") and element.get("href"):
            raise InputError(f"{path}: it includes the file {element.get('href')!r:.80}. Name the one with the mesh.")
        target, seen = element, []
        while reference := target.get("Reference"):
            seen.append(target)
            xpath = ((target.text or "") if reference == "XML" else reference).strip()
            if (found := root.find(re.sub("^//", ".//", xpath.removeprefix("/Xdmf/")))) is None or found in seen:
                raise DamagedFile("a reference leads nowhere")
            target = found
        if seen:
            if any(each is element for each in target.iter()):
                raise DamagedFile("a reference leads to itself")
            name = {"Name": element.attrib["Name"]} if "Name" in element.attrib else {}
            element.attrib, element.text, element[:] = target.attrib | name, target.text, list(target)
    return root


def _kind(item: Element) -> str:
    return (item.get("ItemType") or item.get("Type") or "uniform").casefold()


def is_readable(item: Element) -> bool:
    return _kind(item) == "hyperslab" or not len(item)


def read_data(item: Element, path: Path) -> np.ndarray:
    if not is_readable(item) or item.get("Compression", "Raw").casefold() != "raw":
        raise InputError(f"{path}: some of its data are computed or compressed. Save it with ParaView as .vtu.")
    shape, text = [int(size) for size in item.attrib["Dimensions"].split()], (item.text or "").strip()
    if _kind(item) == "hyperslab":
        selection, whole = (read_data(each, path) for each in item.iterfind("DataItem"))
        ranges = zip(*selection.astype(int).reshape(3, whole.ndim), strict=True)
        return whole[np.ix_(*(start + stride * np.arange(count) for start, stride, count in ranges))].reshape(shape)
    if (form := item.get("Format", "XML").upper()) == "XML":
        values = np.fromstring(text, sep=" ").reshape(shape)
        return values if re.search("[.eEnN]", text) else values.astype(np.int64)
    name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
    if not (file := path.parent / name).is_file():
        raise InputError(f"{path}: its data file {name} is missing. Keep the two in one folder.")
    if form == "HDF":
        with open_hdf5(file) as heavy:
            return heavy[dataset][()].reshape(shape)
    number_type = (item.get("DataType") or item.get("NumberType") or "float").casefold()
    if form != "BINARY" or number_type not in _TYPES:
        raise InputError(f"{path}: its data of type {number_type} in {form} are not read. Save it as .vtu.")
    kind, size = _TYPES[number_type]
    order = ">" if item.get("Endian", "").casefold() == "big" else "<"
    dtype = f"{order}{kind}{item.get('Precision', size) if size == 4 else size}"
    return np.frombuffer(file.read_bytes(), dtype, math.prod(shape), int(item.get("Seek", 0))).reshape(shape)
