"""PyTensor's operations that only move their first input's elements."""

from pytensor.tensor import subtensor
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Reshape

# PyTensor 3 has fewer classes for indexing than PyTensor 2.
_INDEXING = tuple(
    getattr(subtensor, name)
    for name in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")
    if hasattr(subtensor, name)
)
REARRANGING = (Alloc, DimShuffle, Reshape, *_INDEXING)
