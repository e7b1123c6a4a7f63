"""A user's function, which may read the model's variables, as part of a random variable."""

from collections.abc import Sequence
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import truncated_graph_inputs
from pytensor.tensor.variable import TensorVariable

from bayescop.numerics.special.logs import Tensor, as_float


@dataclass(frozen=True, eq=False)
class Formula:
    """Results of some arguments, with all else that they read turned into explicit inputs."""

    arguments: list[Variable]
    inputs: list[Variable]
    results: list[Variable]

    @classmethod
    def of(cls, arguments: list[Variable], results: Sequence[Tensor]) -> tuple["Formula", list]:
        """Return the formula, and the values of its inputs."""
        results = [as_float(x) + pt.zeros_like(arguments[0]) for x in results]
        read = truncated_graph_inputs(results, arguments)
        values = [x for x in read if x not in arguments and not isinstance(x, Constant)]
        inputs = [pt.as_tensor(x).type() for x in values]
        stand_ins = {
            x: new if isinstance(x, TensorVariable) else pt.scalar_from_tensor(new)
            for x, new in zip(values, inputs, strict=True)
        }
        closed = clone_replace(results, stand_ins)
        return cls(arguments, inputs, closed), list(map(pt.as_tensor, values))

    def __call__(self, values: Sequence[Tensor], *arguments: Tensor) -> list[Tensor]:
        """Return the results for these values of the inputs. Arguments may have more axes."""
        given = zip(self.inputs + self.arguments, [*values, *map(as_float, arguments)], strict=True)
        return vectorize_graph(self.results, dict(given))
