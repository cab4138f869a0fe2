"""Alter mesh files at random. Each must give a mesh or a refusal, within bounded memory.

python tests/fuzz_meshes.py FIRST_SEED LAST_SEED
"""

import re
import resource
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from bangbang_fenicsx import InputError, read_mesh

HERE = Path(__file__).parent
ENDINGS = (".msh", ".xdmf", ".h5", ".mesh", ".meshb", ".inp", ".med", ".xml", ".unv", ".bdf", ".vol", ".mphtxt", ".e")
NUMBERS = [b"-1", b"0", b"1", b"7", b"999999999", b"4294967296", b"99999999999999999999", b"1e308", b"nan", b"0.5", b""]
MOST_GROWTH = 300e6
"""Bytes beyond those of the first file."""


def altered(content, rng):
    start = int(rng.integers(len(content)))
    end = start + int(rng.integers(1, 200))
    numbers = list(re.finditer(rb"-?\d[\d.e+-]*", content[: rng.choice([300, len(content)])]))
    match rng.integers(6):
        case 0:
            return content[:start]
        case 1:
            return content[:start] + content[end:]
        case 2:
            return content[:end] + content[start:]
        case 3 | 4 if numbers:
            number = numbers[rng.integers(len(numbers))]
            return content[: number.start()] + NUMBERS[rng.integers(len(NUMBERS))] + content[number.end() :]
    return content[:start] + rng.bytes(len(content[start : start + rng.integers(1, 5)])) + content[start:][4:]


def fuzz(seeds, folder):
    """How many files gave a mesh, how many were refused, and the longest time."""
    for source in (HERE / "inputs", HERE / "inputs" / "exports", HERE / "meshes"):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    files = sorted(file for file in folder.iterdir() if file.suffix in ENDINGS and "facets" not in file.name)
    read_mesh(folder / "freefem.msh")
    peak, counts, longest = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, [0, 0], 0.0
    for seed in seeds:
        file = files[seed % len(files)]
        original, start = file.read_bytes(), time.monotonic()
        file.write_bytes(altered(original, np.random.default_rng(seed)))
        try:
            assert read_mesh(file.with_suffix(".xdmf") if file.suffix == ".h5" else file).volumes.min() > 0
            counts[0] += 1
        except InputError as error:
            assert file.stem in str(error) and "MemoryError" not in str(error), f"seed {seed}: {error}"
            counts[1] += 1
        except Exception as error:
            error.add_note(f"seed {seed}, {file.name}")
            raise
        file.write_bytes(original)
        longest = max(longest, time.monotonic() - start)
        assert 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak) < MOST_GROWTH, f"seed {seed}"
    return *counts, longest


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
    with tempfile.TemporaryDirectory() as scratch:
        print(*fuzz(range(*map(int, sys.argv[1:3])), Path(scratch)))
