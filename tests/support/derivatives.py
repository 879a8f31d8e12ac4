"""Finite-difference checks of a whole model's partials."""

import numpy as np


def column_of(batch, column):
    """The batch's partials by one parameter, (n, d)."""
    total = np.zeros(batch.residual.shape)
    for block in batch.blocks:
        mine = (block.start[:, None] >= 0) & (block.start[:, None] + block.offsets == column)
        total += np.einsum("ndk,nk->nd", block.values, mine)
    return total


def assert_partials(model, steps, rtol=1e-5, values=None):
    """Compare each batch's partials by ``{name: step}`` with central differences."""
    values = model.parameters.a_priori if values is None else values
    batches = model(values, partials=True)
    for name, step in steps.items():
        (column,) = model.parameters.match(name)
        change = np.zeros_like(values)
        change[column] = step
        above, below = (model(values + sign * change, partials=False) for sign in (1, -1))
        differences = [
            (b.residual - a.residual) / (2 * step) for a, b in zip(above, below, strict=True)
        ]
        assert any(difference.any() for difference in differences), f"nothing depends on {name}"
        for batch, difference in zip(batches, differences, strict=True):
            # A ten-thousandth of a sigma allows for rounding where the partial is all but zero.
            allowed = rtol * abs(difference).max() + 1e-4 * batch.sigma.min() / step
            error = abs(column_of(batch, column) - difference).max()
            assert error <= allowed, f"{batch.kind} by {name}: {error:.3g} > {allowed:.3g}"
