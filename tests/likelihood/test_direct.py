"""A graph that is run as NumPy calls gives what PyTensor gives."""

import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_bsmmr.field.arguments import PYTHON_MODE
from pymc_bsmmr.likelihood.direct import Direct

A, S = pt.dvector("a"), pt.dscalar("s")
INDEX, MATRIX = np.array([2, 0, 0, 1]), np.arange(12.0).reshape(4, 3)
GRAPHS = {
    "a scale by region": [pt.exp(A)[INDEX], pt.log(pt.exp(A))[INDEX] * S],
    "many summands": [pt.add(A, S, 2.0, A**2), pt.mul(A, A, S)],
    "a control": [pt.dot(MATRIX, A) + A.sum(), A[1:].reshape((2, 1))],
    "special functions": [pt.gammaln(S**2 + 1.0), pt.sigmoid(A)],
    "invalid values": [pt.switch(A > 0, pt.log(A), -np.inf), pt.log(A), S > 0],
    "an input itself": [A, S],
}


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", GRAPHS)
def test_the_values_and_types_are_pytensors(name):
    direct = pickle.loads(pickle.dumps(Direct([A, S], GRAPHS[name])))
    slow = pytensor.function([A, S], GRAPHS[name], mode=PYTHON_MODE, on_unused_input="ignore")
    values = np.array([0.3, -1.2, 2.0]), np.array(0.7)
    for found, expected in zip(direct(*values), slow(*values), strict=True):
        np.testing.assert_allclose(found, expected, strict=True)


def test_it_reads_shared_data_anew():
    data = pytensor.shared(np.ones(3))
    direct = Direct([S], [data * S])
    data.set_value(np.arange(2.0))
    assert direct(np.array(3.0))[0].tolist() == [0, 3]


@pytest.mark.parametrize("output", [pt.softplus(A), pt.cumsum(A), pt.log(A.astype("int8"))])
def test_what_numpy_lacks_is_left_to_be_compiled(output):
    assert not Direct([A], [output]).complete
