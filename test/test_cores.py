import multiprocessing
import os
import signal

import pytest

from delay_ranging.cores import shared_out, using_cores


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2})


@pytest.mark.parametrize(("count", "processes"), [(None, 3), (1, 1), (2, 2), (9, 3)])
def test_results_come_in_order_from_so_many_processes(count, processes):
    with using_cores(count):
        squares, ids = zip(*shared_out(lambda n: (n * n, os.getpid()), range(7)), strict=True)
    assert list(squares) == [n * n for n in range(7)]
    assert len(set(ids)) == processes


def test_nothing_forks_unasked_or_twice():
    assert set(shared_out(lambda _: os.getpid(), range(4))) == {os.getpid()}
    with using_cores():
        inner = shared_out(lambda _: set(shared_out(lambda _: os.getpid(), range(3))), range(3))
    assert [len(each) for each in inner] == [1, 1, 1]


def test_the_share_of_a_killed_helper_is_done_all_the_same():
    caller = os.getpid()

    def work(number):
        if os.getpid() != caller:
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    with using_cores():
        assert shared_out(work, range(5)) == list(range(5))


@pytest.mark.parametrize("bad", [0, 1])
def test_an_error_reaches_the_caller_and_leaves_no_process(bad):
    with using_cores(), pytest.raises(ZeroDivisionError):
        shared_out(lambda number: 1 / (number - bad), range(3))
    assert not multiprocessing.active_children()
