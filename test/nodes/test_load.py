import pytest

from delay_ranging.nodes.load import Load


def test_it_follows_the_share_of_time_at_work_and_forgets():
    now = [0.0]
    load = Load(lambda: now[0])
    for _ in range(300):
        with load:
            now[0] += 0.007
        now[0] += 0.003
    assert load.share() == pytest.approx(0.7, abs=0.02)
    now[0] += 2.0
    assert load.share() < 0.01
