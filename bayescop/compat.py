"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module, metadata
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import optdb
from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node, graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors, truncated_graph_inputs
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize
from pytensor.tensor.shape import Shape

from bayescop.errors import InputError

_PYTENSOR_3 = int(pytensor.__version__.split(".")[0]) >= 3
_ARVIZ_1 = int(metadata.version("arviz").split(".")[0]) >= 1


class PortableOp(Op):
    """An Op whose subclasses define ``backward`` and ``output_shapes`` for both PyTensors."""

    def backward(self, inputs: Sequence[Any], outputs: Sequence[Any], seeds: Sequence[Any]) -> list:
        """Return the vector-Jacobian product for each input."""
        return [
            grad_not_implemented(self, i, x)
            if x.dtype.startswith("float")
            else DisconnectedType()()
            for i, x in enumerate(inputs)
        ]

    def output_shapes(self, node: Apply, input_shapes: Sequence[Any]) -> list:
        """Return each output's shape; by default, that of the first input."""
        return [input_shapes[0]] * len(node.outputs)

    if _PYTENSOR_3:

        def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list:
            return self.backward(inputs, outputs, cotangents)

        def infer_shape(self, node: Apply, input_shapes: Any) -> list:
            return self.output_shapes(node, input_shapes)

    else:

        def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> list:
            return self.backward(inputs, outputs, output_grads)

        def infer_shape(self, fgraph: Any, node: Apply, input_shapes: Any) -> list:  # type: ignore[misc]
            return self.output_shapes(node, input_shapes)


@node_rewriter([Shape])
def _fold_shape_of_quotient(fgraph: Any, node: Apply) -> list | None:
    """PyTensor 2 rewrites 0 / x as zeros of the shape of 0 / x, and so on without end."""
    (x,) = node.inputs
    if x.owner is None or x.owner.op != pt.true_div or None in x.type.shape:
        return None
    return [pt.constant(np.array(x.type.shape, dtype=np.int64))]


class _Mark(TypeCastingOp):
    __props__ = ()

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [x], [x.type()])

    def infer_shape(self, *arguments: Any) -> list:
        return arguments[-1]


class Held(_Mark):
    """A `DisconnectedGrad` that survives until gradients are taken.

    PyMC 5 strips PyTensor's own from a whole model, and PyMC 6 from a distribution's parameters.
    """

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]]

    def _no_gradient(self, *arguments: Any) -> list:
        return [DisconnectedType()()]

    if _PYTENSOR_3:
        pullback = _no_gradient
    else:
        grad = _no_gradient


@register_specialize("bayescop")
@node_rewriter([Held])
def _release_held(fgraph: Any, node: Apply) -> list:
    return node.inputs


_vectorize_node.register(Held)(lambda op, node, x: op.make_node(x))


class HeldForJax(_Mark):
    """JAX takes its gradients after all rewrites, so there the mark must stay."""


@node_rewriter([Held, PortableOp])
def _prepare_for_jax(fgraph: Any, node: Apply) -> list | None:
    import_module("bayescop.jax_bridge").register(HeldForJax, PortableOp)
    return [HeldForJax()(*node.inputs)] if isinstance(node.op, Held) else None


optdb.register("bayescop_prepare_for_jax", in2out(_prepare_for_jax), "jax", position=0.01)


def disconnected_grad(x: Any) -> Any:
    """Return `x` as a constant to gradients."""
    return Held()(pt.as_tensor_variable(x))


if not _PYTENSOR_3:
    register_canonicalize(_fold_shape_of_quotient, name="bayescop_fold_shape_of_quotient")


def draw(variable: Any, *params: Any, size: Any, rng: Any) -> tuple[Any, Any]:
    """Return the next generator and the draws of a PyTensor random variable."""
    if _PYTENSOR_3:
        return variable(*params, size=size, rng=rng, return_next_rng=True)
    return tuple(variable(*params, size=size, rng=rng).owner.outputs)


def _replaced(result: Any, changes: dict) -> Any:
    """PyTensor 2 fails if one variable is computed from another, so it gets the later one first."""
    sources = [x for key in changes if key.owner and not _PYTENSOR_3 for x in key.owner.inputs]
    earlier = set(ancestors(sources)) & changes.keys()
    result = graph_replace(
        result, {k: x for k, x in changes.items() if k not in earlier}, strict=False
    )
    return (
        _replaced(result, {k: x for k, x in changes.items() if k in earlier}) if earlier else result
    )


def iterate(step: Callable[..., Any], sequences: list, first: Any, fixed: Any = ()) -> Any:
    """Return the results of ``step(*entries, previous result, *fixed)`` along the sequences."""
    # Scan would pull all that a closure depends on into its loop, even random variables.
    own = [x.type() for x in map(pt.as_tensor, (*(x[0] for x in sequences), first, *fixed))]
    result = step(*own)
    outer = [x for x in truncated_graph_inputs([result], own) if x not in own and x.owner]
    outer = [x for x in outer if isinstance(x, pt.TensorVariable)]

    def closed(*inputs: Any) -> Any:
        return _replaced(result, dict(zip(own + outer, inputs, strict=True)))

    return pytensor.scan(closed, sequences, [first], [*fixed, *outer], return_updates=False)


def finish_lazy_imports() -> None:
    """Call this before threads use SciPy.

    ArviZ 1 lists JAX as imported but loads it lazily, and SciPy's look at it races between threads.
    """
    getattr(sys.modules.get("jax"), "Array", None)


def _arviz() -> Any:
    """PyMC 6 does not import it, and neither does a model that only uses the distributions."""
    return import_module("arviz")


def arviz_statistics() -> Any:
    """Return the module with ``ess`` and ``rhat``, which in ArviZ 1 comes without the plots."""
    return import_module("arviz_stats") if _ARVIZ_1 else _arviz()


def inference_data(datasets: dict[str, xr.Dataset]) -> Any:
    """Return ArviZ's container for these groups: a DataTree, or an InferenceData before ArviZ 1."""
    return xr.DataTree.from_dict(datasets) if _ARVIZ_1 else _arviz().InferenceData(**datasets)


def groups(idata: Any) -> dict[str, xr.Dataset]:
    """Invert `inference_data`."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    if isinstance(idata, xr.DataTree):
        idata[name] = xr.DataTree(group)
    else:
        idata.extend(inference_data({name: group}), join="right")


class Loo(NamedTuple):
    """ArviZ's own `result` of PSIS-LOO, and its parts."""

    result: Any
    pointwise: np.ndarray
    se: float
    parameters: float
    unreliable: int
    """The number of rows whose Pareto k is too high for this many draws."""


def loo(idata: Any) -> Loo:
    try:
        with warnings.catch_warnings(action="ignore"):
            result = _arviz().loo(idata, pointwise=True, **({} if _ARVIZ_1 else {"scale": "log"}))
    except (ValueError, IndexError, ZeroDivisionError) as error:
        draws = idata["log_likelihood"].sizes
        raise InputError(
            f"PSIS-LOO fails on {draws['chain'] * draws['draw']} draws ({error}); raise draws"
        ) from None
    pointwise, parameters = (result.elpd_i, result.p) if _ARVIZ_1 else (result.loo_i, result.p_loo)
    unreliable = np.sum(result.pareto_k.values > result.good_k)
    return Loo(result, pointwise.values, float(result.se), float(parameters), int(unreliable))


def stacking(results: Sequence[Loo]) -> np.ndarray:
    named = {str(k): own.result for k, own in enumerate(results)}
    options = {"round_to": "none"} if _ARVIZ_1 else {"ic": "loo", "scale": "log"}
    with warnings.catch_warnings(action="ignore"):
        table = _arviz().compare(named, method="stacking", **options)
    return table.loc[list(named), "weight"].to_numpy(dtype=float)
