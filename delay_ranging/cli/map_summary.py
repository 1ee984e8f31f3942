"""What `delay-ranging map` prints of its result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from delay_ranging import __version__
from delay_ranging.mapping.coverage import Coverage
from delay_ranging.mapping.drives import Drive
from delay_ranging.mapping.report import LEAST_FIT, FitReport
from delay_ranging.mapping.update import UpdateReport
from delay_ranging.radio_map.model import RadioMap


def of_survey(radio_map: RadioMap, report: FitReport, drives: Sequence[Drive]) -> Iterator[str]:
    """One line each."""
    yield (
        f"Route: {report.route_length:.0f} m in {report.keyframes} keyframes, heard by "
        f"{len(radio_map.observers)} observers; delay-ranging {__version__}"
    )
    yield (
        f"Fit: frames that were kept out of it score {report.held_out_fit:.1f}, where "
        f"{LEAST_FIT:g} passes, and are placed {report.held_out_error:.2f} m from the route"
    )
    if report.pose_correction is not None:
        yield f"Poses: corrected by {report.pose_correction:.2f} m RMS"
    for (scale, drift), drive in zip(report.odometry_error, drives, strict=True):
        if drive.odometry is not None:
            yield f"Odometry: distances off by {1 / (1 + scale) - 1:+.1%}, drift {drift:+.4f} rad/s"
    misfits = ", ".join(f"{name} {metres:.2f} m" for name, metres in report.beacon_misfit.items())
    yield f"Beacons found, and how far from the site's place: {misfits or 'none'}"
    if unseen := sorted(radio_map.beacon_paths.keys() - report.beacon_misfit.keys()):
        yield f"Beacons whose place was not checked: {', '.join(unseen)}"
    yield f"Frame: the route, and the map with it, may be off by {report.frame_error:.2f} m"
    yield from _coverage(report.coverage)


def of_update(radio_map: RadioMap, report: UpdateReport) -> Iterator[str]:
    """One line each."""
    yield (
        f"Route: {report.route_length:.0f} m; the map now holds {radio_map.stops.drive.max() + 1} "
        f"drives and {len(radio_map.observers)} observers; delay-ranging {__version__}"
    )
    before, after = report.held_out_fit
    yield f"Fit: frames that were kept out of it score {after:.1f}, and {before:.1f} on the old map"
    yield from report.changes or ["No change of the building or its radios was seen"]
    yield from _coverage(report.coverage)
    if radio_map.first_version == 1:
        yield (
            "This map began in version 1, which kept neither heights' signs nor its own errors: "
            "a new survey would do better where no update has driven"
        )


def _coverage(coverage: Coverage) -> Iterator[str]:
    yield f"Expected error with odometry, within 1 m of the route: {coverage.usual_error:.2f} m"
    for x, y, error in coverage.weak_places:
        yield f"Drive again near ({x:.1f}, {y:.1f}), on another lane: expect {error:.2f} m there"
    if not coverage.weak_places:
        yield "No place near the route needs another drive"
