"""Graphs that differ only in their data share a function, and no others do."""

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayescop.mcmc.reusable import Sizes, as_input, reusable

pytestmark = pytest.mark.usefixtures("interpreted")


def squares(y, scale=2.5, op=lambda x: x):
    x = pt.dscalar()
    gaps = op(pt.constant(y)) - pt.alloc(x, *y.shape)
    return reusable([x], [scale * pt.sum(gaps.reshape((y.size,)) ** 2)], Sizes(*y.shape), True)


def test_each_table_keeps_its_own_data():
    tables = [np.random.default_rng(0).normal(size=(rows, 2)) for rows in (3, 40, 200)]
    functions = list(map(squares, tables))
    assert len({id(function.compiled) for function in functions}) == 1
    for y, function in zip(tables, functions, strict=True):
        expected = 2.5 * np.sum((y - 1) ** 2), -5 * np.sum(y - 1)
        np.testing.assert_allclose(function(np.array(1.0)), expected)


def test_another_formula_gets_another_function():
    y = np.arange(20.0).reshape(10, 2)
    assert squares(y, 3.5)(np.array(0.0))[0] == pytest.approx(1.4 * squares(y)(np.array(0.0))[0])


def test_a_shared_variable_is_read_at_each_call():
    x, y = pt.dscalar(), as_input(np.ones(3))
    function = reusable([x], [x * y.sum()], Sizes())
    y.set_value(np.full(3, 2.0))
    assert function(np.array(1.0))[0] == 6


def test_an_op_that_needs_its_rows_serves_that_number():
    class Fussy(Op):
        __props__ = ()

        def make_node(self, y):
            return Apply(self, [y], [pt.tensor(shape=(y.type.shape[0] + 0,))])

        def perform(self, node, inputs, outputs):
            outputs[0][0] = inputs[0].copy()

    x = pt.dscalar()
    function = reusable([x], [Fussy()(x * np.arange(12.0)).sum()], Sizes(12, 1))
    assert function(np.array(2.0))[0] == 132
