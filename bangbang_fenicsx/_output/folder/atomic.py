"""Replace a file in one step, so that a kill or a full disk leaves the old one whole."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..._base.errors import OutputError

PARTIAL = ".partial"


def partial_path(path: Path) -> Path:
    return path.with_name(path.name + PARTIAL)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error for the user, and remove what was half written."""
    try:
        yield
    except OSError as error:
        with suppress(OSError):
            partial_path(path).unlink(missing_ok=True)
        raise OutputError(
            f"{path} cannot be written ({error.strerror or error}). The levels saved so far are intact: "
            "make room or mend the permissions, then go on with --resume."
        ) from error


def write_file(path: Path, content: str | bytes) -> None:
    with writing(path):
        partial_path(path).write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        partial_path(path).replace(path)
