"""The memory left under Linux control groups, which containers and Slurm set and psutil does not read."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROCESS = Path("/proc/self")


class _Names(NamedTuple):
    """What one version of cgroups calls its files, and the lines of ``memory.stat`` that count cache."""

    limit: str
    usage: str
    cache: tuple[str, str]


_BY_FILE_SYSTEM = {
    "cgroup": _Names(
        "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")
    ),
    "cgroup2": _Names("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def room_in_cgroups() -> float:
    """Return the bytes left under the tightest of this process's group and its ancestors."""
    try:
        return min((_room(folder, names) for folder, names in _enclosing_groups()), default=float("inf"))
    except (OSError, ValueError):  # Not Linux, or a sandbox that hides these files.
        return float("inf")


def _own_groups() -> dict[str, PurePosixPath]:
    """Return the group that governs this process's memory, by the type of its file system."""
    groups = {}
    for line in (PROCESS / "cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    return groups


def _enclosing_groups() -> Iterator[tuple[Path, _Names]]:
    groups = _own_groups()
    for line in (PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, source = line.partition(" - ")
        file_system, *_, options = source.split(" ")
        if file_system in groups and (file_system == "cgroup2" or "memory" in options.split(",")):
            # A container mounts only a branch of the tree.
            branch, mount_point = mount.split()[3:5]
            group = groups[file_system]
            inner = group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath()
            for ancestor in (inner, *inner.parents):
                yield Path(mount_point, ancestor), _BY_FILE_SYSTEM[file_system]


def _room(folder: Path, names: _Names) -> float:
    """Return the limit less what is in use. Cached files do not count, as the kernel can drop them."""
    try:
        room = int((folder / names.limit).read_text())
    except (OSError, ValueError):  # No file, or "max".
        return float("inf")
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = sum(int(counts.get(name, 0)) for name in names.cache)
        room -= max(int((folder / names.usage).read_text()) - cached, 0)
    return max(room, 0)
