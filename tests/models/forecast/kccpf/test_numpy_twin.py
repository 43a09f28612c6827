from models.bundle import load_model
from tests.tools.benchmarks.numpy_twin import largest_difference, observations


def test_the_kernels_give_the_answers_of_plain_numpy():
    assert largest_difference(load_model("generic"), observations(200)) < 1e-3
