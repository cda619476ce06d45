"""Ctrl-C passes through compiled code."""

import _thread
import operator
import signal
from functools import partial

import numpy as np
import pytest

from pymc_bsmmr.compiled.program import PythonStep


def test_ctrl_c_that_arrives_before_a_call_back_is_not_lost():
    step, before = PythonStep(lambda: 1.0), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        # No Python runs between these two, as in a compiled path.
        _, value = map(operator.call, [_thread.interrupt_main, partial(step._function, 0)])
    finally:
        signal.signal(signal.SIGINT, before)
    assert np.isnan(value)
    with pytest.raises(KeyboardInterrupt):
        step.finish()
    assert step() == 1
