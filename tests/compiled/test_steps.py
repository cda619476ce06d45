"""What a program does with a step that goes wrong."""

import numpy as np
import pytest

from pymc_bsmmr.compiled.program import Copy, Program, PythonStep, copy


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_python_steps_error_is_raised_once_and_later(error):
    calls = []

    def function():
        calls.append(None)
        if len(calls) == 1:
            raise error
        return 2.0

    step = PythonStep(function)
    program = Program([step, PythonStep(lambda: 0.5), step])
    with pytest.raises(error):
        program()
    assert len(calls) == 1
    assert program() == 4.5


@pytest.mark.parametrize("wrong", [np.zeros(3, np.float32), np.zeros(6)[::2], np.zeros((3, 1))])
def test_an_array_that_a_kernel_would_misread_is_refused(wrong):
    with pytest.raises(TypeError, match=r"Copy\.source must be"):
        copy(Copy(wrong, np.zeros(3)))
