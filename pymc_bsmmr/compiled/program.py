"""Kernels that are compiled one by one, and chained when a model is known.

A kernel is a C function of one address, where it finds its named tuple of arrays and numbers. So
each is compiled once for all models, and only if a model needs it. A *program* is a list of them,
each with its own data, and may also hold Python functions.
"""

import ctypes
from collections.abc import Callable, Generator, Iterable
from functools import cache, cached_property
from typing import Annotated, Any, NamedTuple, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from pymc_bsmmr.compiled.jit import c_function, inline

# The fields of a kernel's named tuple have these types, or `int` or `float`.
Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Singles = Annotated[np.ndarray, types.float32[::1]]
SingleMatrix = Annotated[np.ndarray, types.float32[:, ::1]]
Index = Annotated[np.ndarray, types.uint32[::1]]  # unsigned, which spares the test for a sign
Steps = Annotated[np.ndarray, types.int64[:, ::1]]

_Function = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)
_WORD, _NUMBER = ir.IntType(64), ir.DoubleType()


def as_index(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.uint32)


@cache
def _field_types(kind: type) -> list[Any]:
    plain = {int: types.int64, float: types.float64}
    hints = get_type_hints(kind, include_extras=True).values()
    return [plain.get(hint) or get_args(hint)[1] for hint in hints]


@cache
def _forms(kind: type) -> list[tuple[np.dtype, int]]:
    """Each field's dtype and dimensions. Numba's own types are too slow to ask at every binding."""
    fields = _field_types(kind)
    return [(as_dtype(getattr(own, "dtype", own)), getattr(own, "ndim", 0)) for own in fields]


def _words(data: Any) -> np.ndarray:
    """Each number as it is, and each array as its address and its shape."""
    words = []
    for name, value, (dtype, ndim) in zip(data._fields, data, _forms(data.__class__), strict=True):
        if not ndim:
            words.append(np.array(value, dtype).view(np.int64).item())
        elif value.dtype == dtype and value.ndim == ndim and value.flags.c_contiguous:
            words += [value.ctypes.data if value.size else 0, *value.shape]
        else:
            raise TypeError(f"{type(data).__name__}.{name} must be a {ndim}-d C array of {dtype}.")
    return np.array(words, np.int64)


@intrinsic
def load(typing: Any, address: Any, kind: Any) -> Any:
    """In a kernel: the named tuple of this class at its address."""
    fields = _field_types(kind.instance_class)
    result = types.BaseTuple.from_types(fields, kind.instance_class)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.inttoptr(arguments[0], _WORD.as_pointer())
        words = (builder.load(builder.gep(first, [_WORD(i)])) for i in range(3 * len(fields)))

        def read(field: Any) -> Any:
            if not isinstance(field, types.Array):
                return builder.bitcast(next(words), context.get_value_type(field))
            array = context.make_array(field)(context, builder)
            data = builder.inttoptr(next(words), array.data.type)
            shape, size = [next(words) for _ in range(field.ndim)], _WORD(field.dtype.bitwidth // 8)
            strides = [builder.mul(length, size) for length in shape[1:]] + [size]
            populate_array(array, data, shape, strides, size, meminfo=None)
            return array._getvalue()

        return context.make_tuple(builder, result, [read(field) for field in fields])

    return result(types.int64, kind), build


@intrinsic
def _call(typing: Any, function: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.FunctionType(_NUMBER, [_WORD]).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], pointer), [arguments[1]])

    return types.float64(types.int64, types.int64), build


@inline
def run(steps: np.ndarray) -> float:
    """In a kernel: run a program's `steps`, and add up what they return."""
    total = 0.0
    for i in range(len(steps)):
        total += _call(steps[i, 0], steps[i, 1])
    return total


class Step:
    """A function with its data. It holds addresses, and so cannot be pickled."""

    def __init__(self, function: Any, data: Any = None) -> None:
        self._function, self.data = function, data
        self._words = np.zeros(1, np.int64) if data is None else _words(data)
        self.addresses = ctypes.cast(function, ctypes.c_void_p).value, self._words.ctypes.data

    def __call__(self) -> float:
        return self._function(self.addresses[1])

    def finish(self) -> None:
        """Raise what went wrong while compiled code ran it."""


class PythonStep(Step):
    """An error cannot pass through compiled code. So the step gives NaN, and raises it later."""

    def __init__(self, function: Callable[[], float]) -> None:
        errors: list[BaseException] = []

        # Ctrl-C in compiled code is raised at the next line of Python. A function would meet it
        # before its `try`, where ctypes swallows it; a generator resumes within.
        def answers() -> Generator[float, int | None, None]:
            while True:
                try:
                    yield np.nan
                    while True:
                        yield np.nan if errors else function()
                except GeneratorExit:
                    return
                except BaseException as error:
                    errors.append(error)

        next(source := answers())
        super().__init__(_Function(source.send))
        self._errors = errors

    def finish(self) -> None:
        if self._errors:
            raise self._errors.pop()


class Kernel:
    """Decorates a function of an address. Calling it with the named tuple gives a `Step`."""

    def __init__(self, function: Callable[[int], float]) -> None:
        self._source = function

    @cached_property
    def compiled(self) -> Any:
        return c_function(self._source, types.float64(types.int64))

    def __call__(self, data: Any) -> Step:
        return Step(self.compiled.ctypes, data)


class Program:
    def __init__(self, steps: Iterable[Step]) -> None:
        self._steps = list(steps)
        self.steps = np.array([step.addresses for step in self._steps], np.int64).reshape(-1, 2)

    def __call__(self) -> float:
        total = sum([step() for step in self._steps])
        self.finish()
        return total

    def finish(self) -> None:
        for step in self._steps:
            step.finish()


class Copy(NamedTuple):
    source: Vector
    target: Vector


@Kernel
def copy(address: int) -> float:
    d = load(address, Copy)
    for i in range(len(d.target)):
        d.target[i] = d.source[i]
    return 0.0


class Clear(NamedTuple):
    values: Vector


@Kernel
def clear(address: int) -> float:
    d = load(address, Clear)
    for i in range(len(d.values)):
        d.values[i] = 0.0
    return 0.0
