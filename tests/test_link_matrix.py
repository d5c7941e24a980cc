"""The matrix on a stencil's links, against the loop over them."""

import numpy as np
import pytest
from support import EXAMPLES, assert_close, python

import fe_ibc
from fe_ibc.fem.link_matrix import LinkMatrix


@pytest.mark.parametrize("ranks", [1, 3])
def test_its_product_is_that_of_the_links_after_each_fill(ranks):
    done = python(__file__, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("agrees") >= 2 * ranks


def checked_fill(self, entries, factors, fill=LinkMatrix.fill):
    fill(self, entries, factors)
    stencil, field = self._stencil, np.random.default_rng(0).normal(size=factors.shape)
    given, product = self.matrix.createVecs()
    given.array[:] = field.T.ravel()
    self.matrix.mult(given, product)
    entries = entries * factors[stencil.nodes]
    entries[stencil.to_itself] = 1.0
    assert_close(product.array, stencil.times(entries, field).T.ravel(), 1e-13)
    print("agrees")


if __name__ == "__main__":
    LinkMatrix.fill = checked_fill
    changes = {"mesh.cell_size": "0.5 um", "time": {"steps": ["0.1 s", "0.2 s"]}}
    fe_ibc.run(EXAMPLES / "polycrystal.toml", changes=changes)
