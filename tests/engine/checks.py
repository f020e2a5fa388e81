"""What the tests ask of a result."""


def codes(result):
    return {warning.code for warning in result.warnings}


def assert_near(result, truth):
    assert result.converged
    assert abs(result.price - truth) < 4 * result.rmse, (result.price, result.rmse, truth)
