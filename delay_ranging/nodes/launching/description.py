"""Turns a plan into a description for `ros2 launch`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from delay_ranging.nodes.launching.plan import (
    RESTART_DELAY,
    Argument,
    Command,
    NodeProcess,
    Plan,
    Process,
    Values,
)


def describe(arguments: Sequence[Argument], plan: Plan) -> Any:
    """What a launch file's `generate_launch_description` returns."""
    # Imported here, since `delay-ranging-launch` loads launch files where these do not exist.
    from launch.actions import DeclareLaunchArgument, OpaqueFunction

    from launch import LaunchDescription

    def start(context: Any) -> list[Any]:
        given = {item.name: context.launch_configurations[item.name] for item in arguments}
        return [_action(process) for process in plan(Values(arguments, given))]

    declarations = [
        DeclareLaunchArgument(item.name, default_value=item.default, description=item.description)
        for item in arguments
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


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
