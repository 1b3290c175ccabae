import numpy as np

from wearline.risk._misreading import misread, misreading_matrix


def test_simulated_inspections_err_as_the_value_of_information_assumes():
    expected = [[0.9, 0.1, 0], [0.1, 0.8, 0.1], [0, 0.1, 0.9]]
    np.testing.assert_allclose(misreading_matrix(0.2, 3), expected)
    true = np.repeat(np.arange(3)[:, None], 40_000, axis=1)
    recorded = misread(true, 0.2, 3, np.random.default_rng(0))
    shares = [np.bincount(x, minlength=3) / len(x) for x in recorded]
    np.testing.assert_allclose(shares, expected, atol=0.01)
