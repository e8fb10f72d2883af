from dq_ukf_tracker.ros.inputs.image_queue import ImageQueue, QueuedImage


def gate_of(times):
    gate = ImageQueue()
    for t in times:
        gate.add(QueuedImage(None, t, "", t))
    return gate


def test_the_newest_ready_frame_passes_and_older_ones_are_dropped():
    gate = gate_of(range(5))
    dropped = []
    assert gate.take(lambda frame: frame.t <= 2, dropped.append).t == 2
    assert (gate.dropped, dropped, len(gate)) == (2, [0, 1], 2)
    assert gate.take(lambda frame: frame.t <= 2) is None


def test_odometry_later_than_the_frame_period_loses_no_frame():
    gate, passed = ImageQueue(), []
    for t in range(20):
        gate.add(QueuedImage(None, t, "", t))
        if frame := gate.take(lambda frame, reached=t - 3: frame.t <= reached):
            passed.append(frame.t)
    assert passed == list(range(17)) and gate.dropped == 0


def test_frames_that_are_never_ready_do_not_pile_up():
    gate = gate_of(range(100))
    assert gate.take(lambda frame: False).t > 60
    assert len(gate) < 40
