"""The `extractor` node: CIRs in, multipath components out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from delay_ranging import msg
from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.formats.messages import cir_from, fill_paths
from delay_ranging.nodes.inbox import Entry
from delay_ranging.nodes.intake import IntakeNode, IntakeParameters
from delay_ranging.nodes.parameters import parameter
from delay_ranging.nodes.running import run


@dataclass(frozen=True)
class ExtractorParameters(IntakeParameters):
    """See each description."""

    observers: tuple[str, ...] = parameter((), "The observers to serve; empty for all.")


class ExtractorNode(IntakeNode[ExtractorParameters]):
    """A thin shell around `Extractor`."""

    def __init__(self, **options: Any) -> None:
        super().__init__("extractor", ExtractorParameters, **options)

    def configure(self) -> None:
        super().configure()
        self._extractor = Extractor(self.parameters.read_pulse())

    def activate(self) -> None:
        self._output = self.advertise(msg.MpcArray, "mpcs", depth=1_000)
        self.take_in({msg.Cir: self.parameters.cir_topics})

    def reset(self) -> None:
        super().reset()
        self._extractor.reset()

    def process(self, entries: Sequence[Entry]) -> None:
        cirs = []
        for message, topic, _ in entries:
            if self.parameters.observers and message.observer not in self.parameters.observers:
                continue
            try:
                validate(cir := cir_from(message))
                cirs.append(cir)
            except InputError as error:
                self.refuse_observation(topic, message, error)
        for paths in self._extractor.extract(cirs):
            self._output.publish(fill_paths(msg.MpcArray(), paths, msg.Mpc))
        self.health.count("extracted", len(cirs))


def main() -> int:
    """Run the node."""
    return run(ExtractorNode)
