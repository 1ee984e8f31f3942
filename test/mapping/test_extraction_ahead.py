from dataclasses import replace

import numpy as np
import pytest
from floor_runs import VISIT, visit

from delay_ranging.channel.extractor import Extractor
from delay_ranging.channel.types import Cir
from delay_ranging.cores import using_cores
from delay_ranging.mapping import extraction
from delay_ranging.simulation import simulate


@pytest.mark.parametrize("most_taps", [2000, extraction.MOST_TAPS])
def test_each_cir_gets_its_own_paths_and_bad_ones_are_passed_on(most_taps, monkeypatch):
    monkeypatch.setattr(extraction, "MOST_TAPS", most_taps)
    monkeypatch.setattr(extraction, "GROUP", 2)
    scenario = visit(2, output="cir")
    events = list(simulate(replace(scenario, radio=replace(VISIT.radio, pulse="raised_cosine"))))
    cirs = [e for e in events if isinstance(e, Cir) and e.reception.transmitter == "robot"]
    events.insert(5, replace(cirs[0], taps=np.nan * cirs[0].taps))
    ahead = extraction.ExtractorAhead(None, {"robot"})
    with using_cores():
        assert list(ahead.reading(events)) == events
    pairs = list(zip(ahead.extract(cirs), Extractor().extract(cirs), strict=True))
    assert all(one.reception == other.reception for one, other in pairs)
    gaps = [one.delay[one.amplitude.argmax()] - b.delay[b.amplitude.argmax()] for one, b in pairs]
    assert np.median(np.abs(gaps)) < 0.05e-9
