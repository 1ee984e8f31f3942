from types import SimpleNamespace

from delay_ranging.nodes.health import MAX_PROBLEMS, Health


def watched():
    clock, log = SimpleNamespace(now=0.0), []
    return clock, log, Health(log.append, lambda: clock.now)


def test_a_lasting_problem_is_logged_ever_more_rarely_and_shown_until_it_ends():
    clock, log, health = watched()
    for second in range(3600):
        clock.now = second
        health.warn("port", f"at {second}")
    assert log[:4] == ["at 0", "at 10", "at 30", "at 70"]
    assert len(log) < 15
    assert health.problems() == [("at 3599", False)]
    clock.now += 5
    assert health.problems() == []


def test_endless_problems_flood_neither_log_nor_memory():
    clock, log, health = watched()
    for number in range(10_000):
        health.warn(str(number), "x" * 10_000)
    assert len(log) == len(health.problems()) == MAX_PROBLEMS + 1
    assert max(map(len, log)) < 1000
    clock.now = 1000
    health.warn("new", "there is room again", is_error=True)
    assert health.problems() == [("there is room again", True)]
