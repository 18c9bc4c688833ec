import socket
import threading
import time

import pytest

from emgvision import EmgvisionError
from emgvision.decision import Decision
from emgvision.live.sinks import make_sink
from emgvision.live.sinks.base import Sink, SinkSettings
from emgvision.live.sinks.worker import SinkWorker
from tests.streaming import wait_for


class Blocked(Sink):
    """Its first `send` does not return until it is released."""

    def open(self):
        self.sent, self.release = [], threading.Event()

    def send(self, decisions):
        self.sent += [decision.seq for decision in decisions]
        assert self.release.wait(60)

    def close(self):
        pass


def test_a_blocked_sink_holds_nothing_up_and_then_gets_no_stale_decision():
    worker = SinkWorker(sink := Blocked("blocked", SinkSettings()))
    worker.post(Decision(0, seq=0))
    wait_for(lambda: sink.sent)
    for seq in range(1, 100):
        worker.post(Decision(0, seq=seq))
    time.sleep(0.3)
    worker.post(Decision(0, seq=100, state="emergency_stop"))
    sink.release.set()
    worker.close()
    assert (sink.sent, worker.failure) == ([0, 100], None)


def test_a_command_that_has_grown_old_while_it_waited_goes_out_as_a_stop_where_the_joints_were():
    worker, sent = SinkWorker(sink := Blocked("blocked", SinkSettings())), []
    sink.send = sent.extend
    worker.post(Decision(0, joints={"elbow": 10}))
    wait_for(lambda: sent)
    worker.post(Decision(1, "up", joints={"elbow": 11}, seq=1), sampled_at=time.perf_counter() - 2.9)
    worker.close()
    assert (sent[1].state, sent[1].motion, sent[1].joints, sent[1].seq) == ("lagging", None, {"elbow": 10}, 1)
    assert worker.take_lateness()


@pytest.mark.slow
def test_a_tcp_listener_that_never_reads_is_lost_in_the_end_even_without_acknowledgements():
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        worker = SinkWorker(make_sink(f"tcp://127.0.0.1:{deaf.getsockname()[1]}", SinkSettings()))
        wait_for(lambda: [worker.post(Decision(0)) for _ in range(200)] and worker.failure)
        worker.close()


@pytest.mark.parametrize(
    ("answer", "is_heard"), [(b"7", True), (b'{"seq": 7}\r\n', True), (b"6", False), (b"99", False), (b"ok", False)]
)
@pytest.mark.slow
def test_only_the_number_of_a_sent_decision_acknowledges_it(answer, is_heard):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        sink = make_sink(f"udp://127.0.0.1:{listener.getsockname()[1]}?ack=1", SinkSettings())
        sink.open()
        sink.send([Decision(0, seq=7)])
        listener.sendto(answer, listener.recvfrom(999)[1])
        time.sleep(0.3)
        if is_heard:
            sink.send([Decision(0, seq=8)])
        else:
            with pytest.raises(ConnectionError, match="not acknowledged"):
                sink.send([Decision(0, seq=8)])
        sink.close()
    assert sink.is_heard == is_heard


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:1?akc=1", "udp://127.0.0.1:1?ack=yes", "serial://COM3?bd=9600"])
def test_a_misspelt_option_is_refused(address):
    with pytest.raises(EmgvisionError, match="It takes only"):
        make_sink(address, SinkSettings())
