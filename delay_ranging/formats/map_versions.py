"""A folder of a radio map's numbered versions. A process that is killed leaves no part of one."""

from __future__ import annotations

import os
from pathlib import Path

from delay_ranging.formats.output import atomic_path

CURRENT = "current.map"
_NUMBERED = "[0-9]" * 6 + ".map"


class MapVersions:
    """Keeps the first version and the latest `kept`. `current.map` links to the last of them."""

    def __init__(self, folder: Path, kept: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._kept = folder, kept

    @property
    def paths(self) -> list[Path]:
        """Oldest first."""
        return sorted(self.folder.glob(_NUMBERED))

    def add(self, data: bytes) -> Path:
        """Save a map's bytes as the next version."""
        earlier = self.paths
        path = self.folder / f"{int(earlier[-1].stem) + 1 if earlier else 0:06d}.map"
        with atomic_path(path) as draft, draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())  # older ones are about to go, and the power may too
        link = self.folder / f".{CURRENT}"
        link.unlink(missing_ok=True)
        link.symlink_to(path.name)
        link.replace(self.folder / CURRENT)
        for old in [*earlier, path][1 : -self._kept]:
            old.unlink(missing_ok=True)
        return path
