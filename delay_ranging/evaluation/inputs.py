"""Gathers what `evaluate` needs from the files that a user named."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from delay_ranging.channel.types import Observation
from delay_ranging.errors import InputError
from delay_ranging.evaluation.observer_survey import ObserverSurvey
from delay_ranging.evaluation.runs import Run, add_bag, add_table
from delay_ranging.evaluation.truth import Truth
from delay_ranging.formats.events import Event, Problems, Source
from delay_ranging.formats.sources import is_recording, open_source, require_rosbags
from delay_ranging.formats.text import split_part, suggestion
from delay_ranging.formats.topics import topic_token
from delay_ranging.formats.trajectory.gaps import report_gaps, with_gaps
from delay_ranging.formats.trajectory.series import Collector, PoseSeries
from delay_ranging.site import Site
from delay_ranging.tracking.types import TruePose

if TYPE_CHECKING:
    from delay_ranging.formats.bag.files import Bag

_BAG_SUFFIXES = (".mcap", ".db3", ".zstd", ".bag")


def is_table(path: Path) -> bool:
    """Whether a path is neither a recording nor a bag."""
    path = split_part(path)[0]
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"{path}: is read more than once, so it must be a file, not a pipe")
    is_bag = path.is_dir() or path.suffix.lower() in _BAG_SUFFIXES or path.name == "metadata.yaml"
    return not (is_bag or is_recording(path))


class Gathered:
    """A run, its truth and its observers. `topics` are as `--topic` gives them."""

    def __init__(self, site: Site | None, topics: Sequence[str]) -> None:
        self.run = Run()
        self.truth = Truth(site)
        self.survey = ObserverSurvey()
        self._topics = topics
        self._problems: list[Problems | Source] = []
        self._recorded_run = False

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the files."""
        lists = (p.lines() if isinstance(p, Problems) else p.warnings for p in self._problems)
        return list(dict.fromkeys(line for lines in lists for line in lines))

    def add_run(self, path: Path) -> None:
        """Add the ranges or poses in a table or bag."""
        if is_table(path):
            self._problems.append(problems := Problems(path))
            add_table(self.run, path, problems)
            return
        if not is_recording(path):
            bag = self._bag(path)
            from delay_ranging.formats.bag.codec import POSES, RANGE

            chosen = [bag.choice(text) for text in self._topics]
            add_bag(self.run, bag, [pair for pair in chosen if pair[1].type in (RANGE, *POSES)])
            self._recorded_run = True
        if is_recording(path) or not (self.run.poses or self.run.ranges):
            raise InputError(
                f"{path}: holds no ranges or poses; run `range` or `track` on it, and score their "
                f"output with --recording {path}"
            )

    def add_truth(self, path: Path, topics: Sequence[str] = ()) -> None:
        """Add the truth in a table, recording or bag; of a bag, that on `topics` if given."""
        self._problems.append(problems := Problems(split_part(path)[0]))
        if is_table(path):
            series = (*self.run.poses.values(), *self.run.ranges.values())
            start = min((each.rows()[0, 0] for each in series), default=0.0)
            self.truth.add_table(path, self._known_names(), problems, start)
            return
        if is_recording(path):
            self._problems.append(source := open_source(path, raw=True))
            found = _recorded_truth(source, problems)
        else:
            found = self._truth_in(self._bag(path), topics)
        self.truth.add_poses((pose for each in found for pose in each.true_poses()), path)

    def add_observers(
        self, path: Path, read: Callable[[Source], Iterable[Event]], required: bool
    ) -> None:
        """Survey the CIRs and MPCs of a recording or bag, which may have none unless required."""
        topics = []
        if not is_recording(path):
            bag = self._bag(path)
            from delay_ranging.formats.bag.source import OBSERVATIONS

            if not (required or bag.of_type(*OBSERVATIONS)):
                return
            # Topics that a scored bag has taken need not be in this one.
            named = [text for text in self._topics if bag.has(text) or not self._recorded_run]
            topics = [text for text in named if bag.choice(text)[1].type in OBSERVATIONS]
        self._problems.append(source := open_source(path, topics, raw=True))
        for event in read(source):
            if isinstance(event, Observation):
                self.survey.add(event)

    def settle_mobiles(self, node: str | None) -> list[str]:
        """Match nameless and topic-named poses with transmitters, and say whose to score."""
        run, truth = self.run, self.truth
        ranged = {name for pair in run.ranges for name in pair}
        names = ranged | set(truth.site.mobiles) | set(truth.moving) | {node or ""}
        for name in sorted(names - {""} - run.poses.keys()):
            if topic_token(name) in run.poses and topic_token(name) not in ranged:
                run.poses[name] = run.poses.pop(topic_token(name))
        truth.adopt_names((ranged | run.poses.keys()) - {""})
        if "" in run.poses or "" in truth.moving:
            owner = node or self._only_mobile(ranged)
            truth.rename("", owner)
            if owner and "" in run.poses and owner in run.poses:
                raise InputError(f"two files have the poses of {owner!r}; score one at a time")
            if "" in run.poses:
                run.poses[owner] = run.poses.pop("")
        if node is not None:
            if node not in (known := ranged | run.poses.keys() | set(truth.moving)):
                raise InputError(f"--node: no mobile {node!r}; {suggestion(node, sorted(known))}")
            run.ranges = {pair: rows for pair, rows in run.ranges.items() if node in pair}
        # A mobile that a live run never placed must not drop out of the score.
        expected = [n for n in truth.moving if n in (truth.site.mobiles or ranged)]
        mobiles = sorted({*run.poses, *(expected if self._recorded_run else ())})
        return [node] if node is not None and mobiles else mobiles

    def _only_mobile(self, ranged: set[str]) -> str:
        named = {*self.run.poses, *self.truth.moving} - {""}
        candidates = named or set(self.truth.site.mobiles) or ranged - set(self.truth.fixed)
        if len(candidates) > 1:
            raise InputError(
                "a trajectory has no name, and might be that of "
                f"{' or '.join(sorted(candidates)[:6])}; give --node"
            )
        return next(iter(candidates), "")

    def _bag(self, path: Path) -> Bag:
        require_rosbags(path)
        from delay_ranging.formats.bag.files import Bag

        self._problems.append(problems := Problems(path))
        return Bag(path, problems)

    def _known_names(self) -> set[str]:
        """Of the mobiles that a truth may be about."""
        ranged = {name for pair in self.run.ranges for name in pair}
        return {*self.truth.site.mobiles, *self.run.poses, *ranged} - {"", *self.truth.site.beacons}

    def _truth_in(self, bag: Bag, texts: Sequence[str]) -> Iterator[PoseSeries]:
        from delay_ranging.formats.bag.poses import topic_trajectories
        from delay_ranging.formats.bag.source import owner_of, truth_topics

        chosen = [bag.choice_with_part(text) for text in texts]
        known = self._known_names()
        owners = set()
        for name, topic, part in chosen or [("", topic, "") for topic in truth_topics(bag)]:
            for series in topic_trajectories(bag, topic, part, [name] if name else known):
                if (owner := name or series.mobile or owner_of(topic, bag, known)) in owners:
                    raise InputError(
                        f"{bag.path}: {topic.name} is a second truth for one mobile; choose with "
                        "--truth-topic NAME=TOPIC"
                    )
                owners.add(owner)
                yield replace(series, mobile=owner)


def _recorded_truth(source: Source, problems: Problems) -> Iterator[PoseSeries]:
    collector = Collector()
    for pose in (event for event in source if isinstance(event, TruePose)):
        try:
            collector.add(pose.stamp, (pose.x, pose.y, pose.z), yaw=pose.yaw, mobile=pose.name)
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
    for series in map(with_gaps, collector.series()):
        report_gaps(series, problems)
        yield series
