"""The events of a bag, from topics found by their type."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from delay_ranging.channel.types import Observation
from delay_ranging.channel.validation import validate
from delay_ranging.errors import InputError
from delay_ranging.formats import messages
from delay_ranging.formats.bag import codec
from delay_ranging.formats.bag.files import NAME_PREFIX, Bag
from delay_ranging.formats.bag.storage import Topic
from delay_ranging.formats.events import (
    MAX_LINKS,
    Event,
    Source,
    without_extracted_copies,
)
from delay_ranging.formats.outgoing import Outgoing
from delay_ranging.formats.pose_lists import PosePicker
from delay_ranging.formats.topics import topic_token

OBSERVATIONS = (codec.CIR, codec.MPC_ARRAY)
POSES = (*codec.POSES, *codec.POSE_LISTS)
PREVIEW_MESSAGES = 1000


class BagSource(Source):
    """A bag's CIRs, paths, odometry and ground truth. Recorded ranges and poses are left out."""

    def __init__(self, path: Path, topics: Sequence[str] = (), raw: bool = False) -> None:
        super().__init__(path)
        self._raw = raw
        self._bag = bag = Bag(path, self._problems)
        chosen = [self._chosen(text) for text in topics]
        self._observations = [topic for _, topic in chosen if topic.type in OBSERVATIONS]
        self._observations = self._observations or bag.of_type(*OBSERVATIONS)
        if not any(topic.count for topic in self._observations):
            raise InputError(self._no_observations())
        chosen_poses = [(name, topic) for name, topic in chosen if topic.type in POSES]
        found_poses = [("", topic) for topic in self._pose_topics(chosen_poses)]
        self._poses = {topic.name: topic for _, topic in chosen_poses + found_poses}
        self._names = self._owners(chosen_poses + found_poses)
        parts = {topic.name: part for _, topic, part in map(bag.choice_with_part, topics)}
        self._pickers = {t: PosePicker(name, parts.get(t, "")) for t, name in self._names.items()}
        self._drop_rival_odometry([topic for _, topic in found_poses])
        self._topics = [*{t.name: t for t in self._observations}.values(), *self._poses.values()]
        self.count = sum(topic.count for topic in self._topics)
        self.left_out = [t.name for t in bag.topics.values() if t.count and t not in self._topics]

    def __iter__(self) -> Iterator[Event]:
        self._problems.restart()
        both = len({topic.type for topic in self._observations}) > 1
        events = self._read(self._topics)
        return without_extracted_copies(events) if both and not self._raw else events

    def routes(self, outgoing: Outgoing) -> dict[str, str]:
        """Our relative topic for each that is read, for a player that hands on whole topics."""
        first = islice(self._read_with_topics(self._observations), PREVIEW_MESSAGES)
        previewed = {id(event): (topic.name, event) for topic, event in first}
        kept = without_extracted_copies(event for _, event in previewed.values())
        copies = {name for name, _ in previewed.values()} - {previewed[id(e)][0] for e in kept}
        routes = {
            topic.name: "cir" if topic.type == codec.CIR else "mpcs"
            for topic in self._observations
            if topic.name not in copies
        }
        for name, topic in self._poses.items():
            routes[name] = outgoing.pose_topic(self._names[name], is_truth=is_truth(topic))
        return routes

    def _read(self, topics: Sequence[Topic]) -> Iterator[Event]:
        return (event for _, event in self._read_with_topics(topics))

    def _read_with_topics(self, topics: Sequence[Topic]) -> Iterator[tuple[Topic, Event]]:
        carriers: dict[tuple[str, str, str], str] = {}
        observed = False
        for topic, event in self._bag.read(topics, self._convert):
            if isinstance(event, Observation):
                observed = True
                if len(carriers) >= MAX_LINKS:
                    carriers.clear()
                link = (topic.type, event.reception.observer, event.reception.transmitter)
                if (other := carriers.setdefault(link, topic.name)) != topic.name:
                    raise InputError(
                        f"{self.path}: {other} and {topic.name} both carry observer {link[1]!r}; "
                        "choose one with --topic"
                    )
            if event is not None:
                yield topic, event
        if not observed:
            cause = self.warnings[-1] if self.warnings else f"{self.path}: is damaged"
            raise InputError(f"{cause}; no usable CIR or MPC message is left")

    def _convert(self, topic: Topic, message: Any) -> tuple[Topic, Event | None]:
        if topic.type not in OBSERVATIONS:
            if is_truth(topic):
                return topic, self._pickers[topic.name].pick(message)
            return topic, messages.odometry_from(message, self._names[topic.name])
        with np.errstate(all="ignore"):
            observation = (
                messages.cir_from(message)
                if topic.type == codec.CIR
                else messages.paths_from(message)
            )
            if not self._raw:
                validate(observation)
        return topic, observation

    def _chosen(self, text: str) -> tuple[str, Topic]:
        name, topic = self._bag.choice(text)
        if topic.type not in OBSERVATIONS + POSES:
            raise InputError(
                f"{self.path}: {topic.name} is of type {topic.type}, which is no input"
            )
        return name, topic

    def _pose_topics(self, chosen: list[tuple[str, Topic]]) -> list[Topic]:
        """Odometry and ground truth, unless the user chose some."""
        truth = truth_topics(self._bag)
        odometry = [
            topic
            for topic in self._bag.of_type(codec.ODOMETRY)
            if not is_truth(topic) and not _is_our_output(topic, self._bag)
        ]
        settled = {is_truth(topic) for _, topic in chosen}
        return [topic for topic in odometry + truth if is_truth(topic) not in settled]

    def _owners(self, topics: list[tuple[str, Topic]]) -> dict[str, str]:
        """Whose pose each topic carries. Reading ahead also shows rival CIR topics at once."""
        unnamed = any(
            not name and NAME_PREFIX + topic.name not in self._bag.custom_data
            for name, topic in topics
        )
        heard: set[str] = set()
        if unnamed or len(self._observations) > 1:
            preview = islice(self._read(self._observations), PREVIEW_MESSAGES)
            heard = {e.reception.transmitter for e in preview if isinstance(e, Observation)}
        names = {topic.name: name or owner_of(topic, self._bag, heard) for name, topic in topics}
        guessed = [t.name for name, t in topics if unnamed and not name and not is_truth(t)]
        # Unless topics are named after transmitters, /wheel/odom is not about one called wheel.
        if not any(names[topic] in heard for topic in guessed):
            names.update(dict.fromkeys(guessed, ""))
        return names

    def _drop_rival_odometry(self, found: list[Topic]) -> None:
        """Of several topics with one mobile's odometry keep `odom`, or ask which."""
        by_owner: dict[str, list[str]] = {}
        for topic in found:
            if not is_truth(topic):
                by_owner.setdefault(self._names[topic.name], []).append(topic.name)
        for rivals in (names for names in by_owner.values() if len(names) > 1):
            plain = [name for name in rivals if _levels(name)[-1] == "odom"]
            for name in rivals:
                if [name] != plain:
                    del self._poses[name]
            if len(plain) != 1:
                self._problems.note(
                    f"odometry is on {' and '.join(rivals)}, so none is used; choose with --topic"
                )

    def _no_observations(self) -> str:
        names = [topic.name for topic in self._bag.topics.values() if topic.count]
        listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
        if not names and self.warnings:
            return f"{self.warnings[-1].partition('; reading')[0]}; no message is left"
        return f"{self.path}: has no CIR or MPC messages (types {codec.CIR} and MpcArray); " + (
            f"its topics are {listed}" if names else "it is empty"
        )


def is_truth(topic: Topic) -> bool:
    """Whether an input topic holds ground truth rather than odometry."""
    return topic.type != codec.ODOMETRY or "ground_truth" in _levels(topic.name)


def truth_topics(bag: Bag) -> list[Topic]:
    """Going by type alone would take a navigation goal for the truth."""
    named = (topic for topic in bag.of_type(*POSES) if "ground_truth" in _levels(topic.name))
    return [topic for topic in named if not topic.name.endswith("_static")]


def owner_of(topic: Topic, bag: Bag, known: Collection[str] = ()) -> str:
    """The transmitter that a topic such as `/site/robot/odom` is about; empty if it names none."""
    if (stored := bag.custom_data.get(NAME_PREFIX + topic.name)) is not None:
        return stored
    levels = _levels(topic.name)
    by_token = {topic_token(name): name for name in sorted(known)}
    for level in reversed(levels[:-1]):
        if level in by_token:
            return by_token[level]
    conventional = levels[-1] in ("odom", "pose", "ground_truth")
    above = [level for level in levels[:-1] if level != "ground_truth"]
    return above[-1] if conventional and above else ""


def _is_our_output(topic: Topic, bag: Bag) -> bool:
    """The tracking node publishes `<mobile>/odometry` beside `<mobile>/pose`."""
    beside = bag.topics.get(topic.name.removesuffix("odometry") + "pose")
    return beside is not None and beside.type == codec.POSE_WITH_COVARIANCE


def _levels(name: str) -> list[str]:
    return name.strip("/").split("/")
