"""Turns a plan into a description for `ros2 launch`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from delay_ranging.nodes.launching.plan import (
    PACKAGE,
    RESTART_DELAY,
    Argument,
    Command,
    NodeProcess,
    Plan,
    Process,
    Values,
)

LAUNCH_OWN_ARGUMENTS = {
    *("launch-prefix", "launch-prefix-filter", "emulate_tty", "ros_namespace"),
    *("sigterm_timeout", "sigkill_timeout"),
}


def describe(arguments: Sequence[Argument], plan: Plan) -> Any:
    """What a launch file's `generate_launch_description` returns."""
    # Imported here, since `delay-ranging-launch` loads launch files where these do not exist.
    from launch.actions import DeclareLaunchArgument, OpaqueFunction

    from launch import LaunchDescription

    def start(context: Any) -> list[Any]:
        given = {item.name: context.launch_configurations[item.name] for item in arguments}
        if _is_named_on_command_line(Path(context.locals.current_launch_file_path)):
            # `ros2 launch` ignores names that nobody declares; `Values` refuses them.
            typed = {word.partition(":=")[0] for word in context.argv} - LAUNCH_OWN_ARGUMENTS
            given = dict.fromkeys(typed, "") | given
        processes = plan(Values(arguments, given))
        # Left to launch, a missing package would end it with the earlier nodes still running.
        for process in processes:
            if isinstance(process, NodeProcess):
                process.find_executable()
        return [_action(process) for process in processes]

    declarations = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.description)
        for item in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _is_named_on_command_line(file: Path) -> bool:
    """Otherwise another launch file includes this one, and has arguments of its own."""
    by_path = any(Path(word).resolve() == file.resolve() for word in sys.argv if ":=" not in word)
    return by_path or {PACKAGE, file.name} <= set(sys.argv)


def _action(process: Process) -> Any:
    from launch.actions import ExecuteProcess, Shutdown
    from launch_ros.actions import Node

    def on_exit(event: Any, context: Any) -> Any:
        if (process.ends_launch or event.returncode > 0) and not context.is_shutdown:
            return Shutdown(reason=f"{process.name} has ended")
        return None

    if isinstance(process, Command):
        return ExecuteProcess(cmd=list(process.words), output="screen", on_exit=on_exit)
    return Node(
        package=process.package,
        executable=process.executable,
        name=process.name,
        namespace=process.namespace or None,
        parameters=[*map(str, process.parameter_files), *_typed_parameters(process)],
        remappings=list(process.remappings.items()),
        arguments=list(process.arguments),
        output="screen",
        respawn=process.restarts and not process.ends_launch,
        respawn_delay=RESTART_DELAY,
        on_exit=on_exit,
    )


def _typed_parameters(process: NodeProcess) -> list[dict[str, Any]]:
    """Types are spelt out, or launch_ros would read a name such as "1" or "on" as YAML."""
    from typing import List  # noqa: UP035 - Humble's launch does not know `list[str]`

    from launch_ros.parameter_descriptions import ParameterValue

    list_of: Any = List  # noqa: UP006
    typed = {
        name: ParameterValue(
            value, value_type=list_of[type(value[0])] if isinstance(value, list) else type(value)
        )
        for name, value in process.parameters.items()
    }
    return [typed] if typed else []
