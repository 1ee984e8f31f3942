"""The arguments of a launch file and the processes that it starts, free of `launch` itself."""

from __future__ import annotations

import atexit
import difflib
import math
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix

from delay_ranging.errors import InputError
from delay_ranging.nodes.launching.parameter_file import adapted

PACKAGE = "delay_ranging"
RESTART_DELAY = 1.0  # seconds until a node that was killed starts again
FLAG_WORDS = {"true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class Argument:
    """A launch argument; required if its default is None."""

    name: str
    default: str | None
    description: str


@dataclass(frozen=True)
class NodeProcess:
    """A node to start. It is restarted if killed; if it exits with an error, the launch ends."""

    executable: str
    name: str
    package: str = PACKAGE
    namespace: str = ""
    parameter_files: Sequence[Path] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """These win over the files."""
    remappings: Mapping[str, str] = field(default_factory=dict)
    arguments: Sequence[str] = ()
    ends_launch: bool = False
    """Whether everything stops when this process does."""
    restarts: bool = True

    def find_executable(self) -> Path:
        """Raises `InputError` if it is not installed."""
        try:
            folder = Path(get_package_prefix(self.package), "lib", self.package)
        except PackageNotFoundError:
            raise InputError(f"the ROS package {self.package} is not installed") from None
        if not (folder / self.executable).exists():
            raise InputError(f"{folder} has no executable {self.executable}")
        return folder / self.executable


@dataclass(frozen=True)
class Command:
    """Any other program to start, once. If it exits with an error, the launch ends."""

    name: str
    words: Sequence[str]
    ends_launch: bool = False
    restarts: bool = False


Process = NodeProcess | Command


def share(*parts: str) -> Path:
    """A file or folder that the package installs, such as `share("config", "ekf.yaml")`."""
    return Path(get_package_prefix(PACKAGE), "share", PACKAGE, *parts)


def scratch_folder() -> Path:
    """A new folder that lasts as long as the launch."""
    folder = tempfile.mkdtemp(prefix="delay_ranging-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


class Values:
    """The values of a launch file's arguments. An empty one means "not given"."""

    def __init__(self, arguments: Sequence[Argument], given: Mapping[str, str]) -> None:
        known = [argument.name for argument in arguments]
        for name in given.keys() - known:
            meant = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {meant[0]}?" if meant else f"there are {', '.join(known)}"
            raise InputError(f"unknown argument {name}; {hint}")
        self._texts = {}
        self._defaults = {argument.name: argument.default for argument in arguments}
        for argument in arguments:
            self._texts[argument.name] = given.get(argument.name, argument.default or "")
            if argument.default is None and not self._texts[argument.name]:
                raise InputError(f"{argument.name}:= is required. {argument.description}")

    def text(self, name: str) -> str:
        """The value as given."""
        return self._texts[name]

    def names(self, name: str) -> list[str] | None:
        """Names given as `a,b` or `[a, b]`."""
        items = (item.strip(" '\"") for item in self.text(name).strip("[]").split(","))
        return [item for item in items if item] or None

    def flag(self, name: str) -> bool:
        """True or false."""
        if self.text(name).lower() not in FLAG_WORDS:
            raise InputError(f"{name}:= must be true or false, not {self.text(name)!r}")
        return FLAG_WORDS[self.text(name).lower()]

    def number(self, name: str) -> float | None:
        """A finite number."""
        if not self.text(name):
            return None
        try:
            if math.isfinite(value := float(self.text(name))):
                return value
        except ValueError:
            pass
        raise InputError(f"{name}:= must be a number, not {self.text(name)!r}")

    def path(self, name: str, *, exists: bool = True) -> Path | None:
        """An absolute path, which must exist unless `exists` is false."""
        if not self.text(name):
            return None
        path = Path(self.text(name)).expanduser().absolute()
        if exists and not path.exists():
            raise InputError(f"{name}:= names {path}, which does not exist")
        return path

    def node(
        self,
        executable: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
        remappings: Mapping[str, str] | None = None,
        ends_launch: bool = False,
    ) -> NodeProcess:
        """One of our nodes, under the arguments of `common.common_arguments`.

        Its parameters come from config/<executable>.yaml, then `params_file`, then `parameters`,
        where None means "leave it".
        """
        given = {"use_sim_time": self.flag("use_sim_time"), **(parameters or {})}
        given = {key: _plain(value) for key, value in given.items() if value is not None}
        files = [file for file in [share("config", f"{executable}.yaml")] if file.exists()]
        if users := self.path("params_file"):
            at_default = {key for key, text in self._texts.items() if text == self._defaults[key]}
            text = adapted(users, executable, name or executable, given.keys() - at_default)
            files.append(scratch_folder() / users.name)
            files[-1].write_text(text, encoding="utf-8")
        return NodeProcess(
            executable,
            name or executable,
            namespace=self.text("namespace").strip("/"),
            parameter_files=files,
            parameters=given,
            remappings=remappings or {},
            ends_launch=ends_launch,
        )

    def other_node(
        self,
        package: str,
        executable: str,
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
        **fields: Any,
    ) -> NodeProcess:
        """Another package's node, in our namespace and on our clock."""
        return NodeProcess(
            executable,
            name or executable,
            package,
            self.text("namespace").strip("/"),
            parameters={"use_sim_time": self.flag("use_sim_time"), **(parameters or {})},
            **fields,
        )


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(value) or [""]  # ROS cannot pass an empty list
    return str(value) if isinstance(value, Path) else value


Plan = Callable[[Values], Sequence[Process]]
