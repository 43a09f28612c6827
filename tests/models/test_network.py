from itertools import pairwise

import numpy as np
import pytest

from models.errors import ModelError
from models.network import Network
from models.training.network.tflite_writer import Layer, write_tflite


@pytest.mark.parametrize("widths", [(3, 1), (5, 7, 2), (40, 16, 8, 3)])
def test_the_interpreter_computes_what_the_weights_say(widths, capfd):
    rng = np.random.default_rng(0)
    layers = [
        Layer(rng.normal(size=shape), rng.normal(size=shape[1])) for shape in pairwise(widths)
    ]
    network = Network(write_tflite(layers))

    assert (network.inputs, network.outputs) == (widths[0], widths[-1])
    for inputs in rng.normal(size=(10, widths[0])):
        flow = inputs
        for weights, bias in layers[:-1]:
            flow = np.tanh(flow @ weights + bias)
        expected = flow @ layers[-1].weights + layers[-1].bias
        assert network(inputs) == pytest.approx(expected, abs=1e-4)
    assert capfd.readouterr().err == ""


def test_a_file_that_is_no_network_is_refused_by_name():
    with pytest.raises(ModelError, match=r"narx\.tflite is damaged"):
        Network(b"not a flatbuffer at all", "narx.tflite")
