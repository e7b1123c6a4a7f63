"""Rebuild a process from the plain inputs of its random variable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import truncated_graph_inputs
from pytensor.tensor.variable import TensorVariable

from bayescop.convolution.innovation import Elliptical, Innovation, Integrated
from bayescop.convolution.process import Process
from bayescop.families.base import Family
from bayescop.families.pair import Pair
from bayescop.special.logs import Tensor, as_float


@dataclass(frozen=True)
class Formula:
    """An elementwise function, with all else that it reads turned into explicit inputs."""

    argument: Variable
    inputs: list[Variable]
    result: Variable

    @classmethod
    def of(cls, name: str, function: Callable[[Tensor], Tensor]) -> tuple["Formula", list[Tensor]]:
        """Return the formula, and the values of its inputs."""
        argument = pt.dscalar()
        result = as_float(function(argument))
        if result.ndim:
            raise ValueError(f"{name} must have scalar parameters; fit other series one by one")
        result = result + pt.zeros_like(argument)
        read = truncated_graph_inputs([result], [argument])
        values = [x for x in read if x is not argument and not isinstance(x, Constant)]
        inputs = [pt.as_tensor(x).type() for x in values]
        stand_ins = {
            x: new if isinstance(x, TensorVariable) else pt.scalar_from_tensor(new)
            for x, new in zip(values, inputs, strict=True)
        }
        closed = graph_replace(result, stand_ins) if values else result
        return cls(argument, inputs, closed), list(map(pt.as_tensor, values))

    def bound(self, values: Sequence[Tensor]) -> Callable[[Tensor], Tensor]:
        given = dict(zip(self.inputs, values, strict=True))
        return lambda x: vectorize_graph(self.result, given | {self.argument: as_float(x)})


@dataclass(frozen=True)
class Recipe:
    """Builds the process from the parameters: steps, y0, the copula's two signs and its own, the
    innovation's centre and `elliptical` more, and then the inputs of the two formulas."""

    family: Family
    phi: Formula
    log_density: Formula
    elliptical: int
    martingale: bool
    resolution: int

    def __call__(self, *params: Tensor) -> Process:
        rest = list(params[4:])

        def take(count: int) -> list[Tensor]:
            return [rest.pop(0) for _ in range(count)]

        pair = Pair(self.family, tuple(take(1 + len(self.family.extra))), (params[2], params[3]))
        centre, *shape = take(1 + self.elliptical)
        phi = self.phi.bound(take(len(self.phi.inputs)))
        common = self.log_density.bound(rest), centre, self.resolution, self.martingale
        innovation: Innovation = Elliptical(*common, *shape) if shape else Integrated(*common)
        return Process(pair, innovation, phi, params[1])
