import socket
import threading

import pytest

from tvss.host.cores import Cores
from tvss.host.loop import Loop


def test_calls_posted_from_another_thread_run_in_order_on_the_loops_own():
    loop, ran = Loop(), []

    def post():
        for number in range(2000):  # more than the loop's bell can hold
            loop.post(lambda number=number: ran.append((number, threading.get_ident())))

    thread = threading.Thread(target=post)
    thread.start()
    thread.join()
    loop.wait(60)
    assert ran == [(number, threading.get_ident()) for number in range(2000)]


def test_a_socket_dropped_during_a_turn_is_not_called():
    loop, pair, calls = Loop(), socket.socketpair(), []
    for sock in pair:
        loop.writers[sock] = lambda: calls.append([loop.drop(one) for one in pair])
    loop.wait(60)
    assert len(calls) == 1


def test_a_batch_is_shared_between_threads_and_keeps_its_order():
    both = threading.Barrier(2, timeout=60)
    assert Cores(2).map(lambda item: (both.wait(), -item)[1], range(8)) == [-item for item in range(8)]


def test_a_fault_on_a_helper_reaches_the_caller():
    both, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def work(item):
        if item < 2:
            both.wait()
        return 1 / (threading.get_ident() == caller)

    with pytest.raises(ZeroDivisionError):
        Cores(2).map(work, range(8))
