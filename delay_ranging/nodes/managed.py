"""A lifecycle node that starts by itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from delay_ranging.errors import InputError
from delay_ranging.nodes.base import BaseNode
from delay_ranging.nodes.parameters import parameter


@dataclass(frozen=True)
class ManagedParameters:
    """What every lifecycle node's parameters start with."""

    autostart: bool = parameter(True, "Configure and activate without a lifecycle manager.")


P = TypeVar("P", bound=ManagedParameters)


class ManagedNode(BaseNode[P], LifecycleNode):
    """Subclasses fill in `configure` and `activate`, and need no `__init__` beyond the name.

    `reset` and `diagnose` are called only while configured. Parameters may change only while not.
    """

    def __init__(self, name: str, parameter_type: type[P], **options: Any) -> None:
        self._phase = "unconfigured"
        self._failure: Exception | None = None
        super().__init__(name, parameter_type, **options)
        for service in self.services:
            if service.srv_name.endswith("/change_state"):
                service.callback = _refusing_invalid_requests(service.callback)

    def configure(self) -> None:
        """Read files and build the state from `self.parameters`; may raise `InputError`."""

    def activate(self) -> None:
        """Call `advertise`, then `subscribe` and `every`. Deactivating undoes these calls."""

    def autostart(self) -> None:
        """Become active if the parameter says so, or raise what prevented it."""
        if self.parameters.autostart:
            for transition in (self.trigger_configure, self.trigger_activate):
                transition()
                if self._failure is not None:
                    raise self._failure

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        def configure() -> None:
            self.parameters = self._read_parameters()  # which may contradict each other
            self.configure()

        return self._enter("inactive", configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._enter("active", self.activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._enter("inactive", self._release)

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        return self._enter("unconfigured", self._release)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self._enter("finalized", self._release)

    def _enter(self, phase: str, step: Callable[[], None]) -> TransitionCallbackReturn:
        self._failure = None
        try:
            step()
        except Exception as error:  # rclpy would swallow it without a word
            self._failure = error
            self._release()
            if not self.parameters.autostart or self.executor is not None:
                cause = str(error) if isinstance(error, InputError) else repr(error)
                self.get_logger().error(f"cannot become {phase}: {cause}")
            return TransitionCallbackReturn.FAILURE
        self._phase = phase
        return TransitionCallbackReturn.SUCCESS

    @property
    def _is_configured(self) -> bool:
        return self._phase in ("inactive", "active")

    def _why_parameters_are_fixed(self) -> str | None:
        return "deactivate and clean up the node first" if self._is_configured else None

    def _on_jump(self) -> None:
        if self._is_configured:
            self.reset()

    def _status_values(self) -> Mapping[str, object]:
        return {"state": self._phase, **(self.diagnose() if self._is_configured else {})}


def _refusing_invalid_requests(change_state: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """rclpy raises on a transition that the state does not allow, and leaves the client waiting."""

    def answer(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError:
            response.success = False
            return response

    return answer
