"""Write files so that a run which fails or is stopped leaves the earlier ones whole."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from gridro.errors import InputError


def check_folder(folder: str | os.PathLike[str]) -> Path:
    """Refuse a folder that cannot be written, before any work is spent. Nothing is created."""
    path = Path(folder)
    nearest = next(
        parent for parent in (path.absolute(), *path.absolute().parents) if os.path.lexists(parent)
    )
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {path}: {nearest} is not a folder. Choose another place.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {path}: no permission for {nearest}. Choose another place.")
    return path


def write_files(folder: str | os.PathLike[str], files: Mapping[str, bytes | str]) -> None:
    """Write every file beside its place, and only then move each in, in order. Text is UTF-8."""
    path, tag = check_folder(folder), uuid.uuid4().hex[:8]
    drafts = {name: path / f".{name}.{tag}.part" for name in files}
    try:
        path.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            if (path / name).is_dir():
                raise InputError(f"Cannot write {path / name}: it is a folder. Choose another place.")
            with drafts[name].open("wb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            os.replace(draft, path / name)
    except OSError as error:
        raise InputError(f"Cannot write into {path}: {error.strerror or error}.") from None
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()
