import os
import signal
import threading

import numpy as np
import pytest

import sketchmul as sm


@pytest.mark.parametrize(
    ("call", "width"),
    [
        (lambda A: sm.svd(A, 5), 100_000),
        (lambda A: sm.cur(A, 5, 5), 100_000),
        (lambda A: sm.lstsq(A, A[:, 0], method="direct"), 2000),
    ],
)
def test_ctrl_c_stops_a_call_that_would_take_minutes(call, width):
    endless = np.broadcast_to(np.ones(width, np.float32), (2_000_000, width))
    # The timer's thread can only run if the call has released the GIL.
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        call(endless)
