from models.bundle import load_model
from tests.tools.benchmarks.default_twin import largest_difference, monthly_steps


def test_the_kernels_give_the_answers_of_plain_numpy():
    assert largest_difference(load_model("generic"), monthly_steps(16)) < 1e-3
