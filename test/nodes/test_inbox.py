import random
from types import SimpleNamespace

from delay_ranging.nodes import inbox as module
from delay_ranging.nodes.inbox import Inbox

OBSERVERS = 4


def put_frame(inbox, transmitter, sequence):
    for _ in range(OBSERVERS):
        inbox.put(SimpleNamespace(transmitter=transmitter, sequence=sequence), "cir")


def test_a_rare_beacon_outlives_a_robots_old_frames():
    clock = SimpleNamespace(now=0.0)
    inbox = Inbox(0.5, lambda: clock.now)
    put_frame(inbox, "beacon", 0)
    for sequence in range(7):
        clock.now = sequence / 10
        put_frame(inbox, "robot", sequence)
    frames = [entry.frame for entry in inbox.take(100)]
    assert frames[::OBSERVERS] == [("beacon", 0), ("robot", 4), ("robot", 5), ("robot", 6)]
    assert (len(frames), inbox.shed_frames) == (4 * OBSERVERS, 4)


def test_under_any_load_the_wait_is_bounded_and_every_frame_is_taken_or_counted():
    rng, clock = random.Random(0), SimpleNamespace(now=0.0)
    inbox, taken = Inbox(0.5, lambda: clock.now), []
    for sequence in range(2000):
        clock.now += rng.expovariate(50)
        put_frame(inbox, rng.choice("abcdefgh"), sequence)
        if rng.random() < 0.3:
            entries = inbox.take(OBSERVERS)
            assert all(clock.now - entry.arrived <= 1.0 for entry in entries)
            taken += [entry.frame[1] for entry in entries]
    assert taken == sorted(taken)
    assert inbox.shed_frames > 1000
    assert len(taken) + len(inbox) + OBSERVERS * inbox.shed_frames == OBSERVERS * 2000


def test_without_a_limit_on_waiting_only_a_full_inbox_sheds(monkeypatch):
    monkeypatch.setattr(module, "MAX_WAITING", 400)
    clock = SimpleNamespace(now=0.0)
    inbox = Inbox(0, lambda: clock.now)
    for sequence in range(101):
        clock.now += 100
        put_frame(inbox, "robot", sequence)
    assert (inbox.take(1)[0].frame, inbox.shed_frames) == (("robot", 10), 10)


def test_overload_is_full_before_any_frame_is_shed():
    clock, seen = SimpleNamespace(now=0.0), []
    inbox, patient = Inbox(0.5, lambda: clock.now), Inbox(0, lambda: clock.now)
    for each in (inbox, patient):
        put_frame(each, "robot", 0)
    for now in (0.04, 0.0875, 0.25):
        clock.now = now
        assert inbox.take(1) == patient.take(1)
        seen.append((round(inbox.overload, 6), patient.overload))
    assert (seen, inbox.shed_frames) == ([(0, 0), (0.5, 0), (1, 0)], 0)
