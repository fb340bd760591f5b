import threading

import pytest

from gnssrx.core.threads import map_shared


def test_shared_work_keeps_its_order_and_uses_the_threads():
    meeting = threading.Barrier(3, timeout=20)

    def square(value):
        meeting.wait()
        return value * value

    assert map_shared(square, range(9), 3) == [value * value for value in range(9)]
    assert map_shared(square, [], 3) == []


def test_a_failure_on_any_thread_is_raised():
    with pytest.raises(ZeroDivisionError):
        map_shared(lambda value: 1 / value, [3, 2, 0, 1], 2)
