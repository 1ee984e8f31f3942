import pytest

from delay_ranging.channel.types import ClockMode
from delay_ranging.nodes.interleaving import PATIENCE, RANGE_LEAD, Interleaver
from delay_ranging.radio_map.arrivals import MapFrame
from delay_ranging.ranging.types import Estimate, Range, Status


def range_at(stamp):
    return Range("door", "robot", stamp, ClockMode.FREE_RUNNING, Estimate(Status.FAR))


@pytest.mark.parametrize("counts", [[5] * 10, [3] + [0] * 9], ids=["many ranges", "few"])
def test_two_backlogs_that_drain_in_turns_come_out_in_step(counts):
    frames = [MapFrame("robot", k / 10, {}, count) for k, count in enumerate(counts * 8)]
    ranges = [range_at(frame.stamp) for frame in frames for _ in range(frame.ranges_in_frame)]
    interleaver, out, total = Interleaver(), [], len(frames) + len(ranges)
    while frames or ranges:
        for queue in (queue for queue in (frames, ranges) if queue):
            out += interleaver.put(queue.pop(0))
    assert len(out) == total
    for index, item in enumerate(out):
        assert max(each.stamp for each in out[: index + 1]) <= item.stamp + RANGE_LEAD


def test_a_topic_that_falls_silent_is_not_waited_for_long():
    interleaver = Interleaver()
    assert len(interleaver.put(range_at(0.0))) == 1
    for item in (MapFrame("robot", 1.0, {}, 2), range_at(2.0)):
        interleaver.put(MapFrame("robot", 0.0, {}, 0))
        assert not interleaver.put(item)
        assert [interleaver.tick() for _ in range(PATIENCE + 1)] == [[]] * PATIENCE + [[item]]
