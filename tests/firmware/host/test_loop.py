import socket
import threading

from tvss.host.loop import Loop


def test_calls_posted_from_another_thread_run_in_order_on_the_loops_own():
    loop, ran = Loop(), []

    def post():
        for number in range(2000):  # more than the loop's wake-up socket can hold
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
