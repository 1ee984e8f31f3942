"""What the tracker finds wrong with the site and the odometry, in the trial's part of a drive."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from delay_ranging.errors import InputError
from delay_ranging.formats.topics import topic_token
from delay_ranging.ranging.types import Range
from delay_ranging.site import Site
from delay_ranging.tracking.tracker import Tracker
from delay_ranging.tracking.types import Odometry


class TrackingTrial:
    """Only a drive shows a mirrored site, a wrong height or a forgotten antenna offset."""

    def __init__(self, site: Site) -> None:
        self.problems: dict[str, str] = {}
        """The latest words for each that came up."""
        self._tracker = Tracker(site)
        self._names = {topic_token(name): name for name in site.mobiles}
        if len(site.mobiles) == 1:
            self._names[""] = next(iter(site.mobiles))

    def add(self, items: Iterable[Range | Odometry]) -> None:
        """Take ranges or odometry, which need not be valid."""
        for item in items:
            if isinstance(item, Odometry):
                item = replace(item, mobile=self._names.get(item.mobile, item.mobile))
            with suppress(InputError):
                if self._tracker.push(item):
                    self.problems |= self._tracker.problems()
