"""Every released public name imports from its package, and from the module that defined it."""

from importlib import import_module

import pytest

RELEASED = {
    "": "errors.InputError",
    ".channel": "extractor.Extractor pulse.Pulse types.Cir types.CirKind types.ClockMode "
    "types.Paths types.Reception",
    ".clocks": "types.ClockEstimate",
    ".formats": "site.read_site sources.open_source sources.write_events",
    ".ranging": "pipeline.Ranger pipeline.RangerSettings settings.RangerSettings types.Estimate "
    "types.Likelihood types.Link types.Pair types.Range types.Status",
    ".ranging.estimators": "error_free.asynchronous_mle error_free.asynchronous_umvue "
    "error_free.synchronous_mle error_free.synchronous_umvue moments.ErrorMoments "
    "moments.distance_error moments.offset_error noisy.noisy_asynchronous_mle "
    "noisy.noisy_log_likelihood noisy.noisy_synchronous_mle trials.JointEstimate "
    "unbiased.noisy_asynchronous_unbiased unbiased.noisy_synchronous_unbiased",
    ".simulation": "scenario.load_scenario simulator.simulate",
}
MOVED = {
    "installation": ("site", "Mobile SerialObserver Site"),
    "ranging.statistics": ("stream.statistics", "ObserverHealth Statistics"),
}


@pytest.mark.parametrize("suffix", RELEASED)
def test_released_names_keep_their_import_paths(suffix):
    package = import_module(f"delay_ranging{suffix}")
    for module, name in (path.split(".") for path in RELEASED[suffix].split()):
        assert name in package.__all__
        assert getattr(import_module(f".{module}", package.__name__), name) is getattr(
            package, name
        )
    assert all(hasattr(package, name) for name in package.__all__)


@pytest.mark.parametrize("old", MOVED)
def test_so_do_the_types_that_they_take_and_return(old):
    before, now = (import_module(f"delay_ranging.{name}") for name in (old, MOVED[old][0]))
    assert all(getattr(before, name) is getattr(now, name) for name in MOVED[old][1].split())
