"""Write a kernel's `prepare` and `run` functions into an LLVM module."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort

from bayescop.numerics.kernels import layout, student
from bayescop.numerics.kernels.graphs import KernelGraph
from bayescop.numerics.kernels.lanes import DOUBLE, INT64, Lanes, Value
from bayescop.numerics.kernels.lowering import is_guard, lower
from bayescop.numerics.special.student import StudentMap

_ARRAY = DOUBLE.as_pointer()
_PREPARE = ir.FunctionType(ir.VoidType(), [_ARRAY] * 2)
_RUN = ir.FunctionType(ir.VoidType(), [_ARRAY] * 4 + [INT64] * 3)


class KernelWriter:
    """Split a graph into the part that depends on the parameters alone and the loop over rows."""

    def __init__(self, graph: KernelGraph) -> None:
        self.graph = graph
        outputs = [output for group in graph.groups for output in group.values()]
        self.nodes = list(toposort(outputs))
        self.varying = set(graph.arguments)
        for node in self.nodes:
            if self.varying.intersection(node.inputs):
                self.varying.update(node.outputs)

        in_loop = [node for node in self.nodes if node.outputs[0] in self.varying]
        needed = dict.fromkeys([x for node in in_loop for x in node.inputs] + outputs)
        hoisted = [x for x in needed if x not in self.varying and not isinstance(x, Constant)]
        self.slots = {x: slot for slot, x in enumerate(hoisted)}
        maps = dict.fromkeys(_table_key(n) for n in in_loop if isinstance(n.op, StudentMap))
        self.tables = {key: len(hoisted) + k * student.SLOTS for k, key in enumerate(maps)}
        if len(hoisted) + len(maps) * student.SLOTS > layout.CONSTANTS - layout.ROW:
            raise ValueError("a family's formula has more constants than layout.CONSTANTS allows")

        used = [{x.owner for x in ancestors(list(g.values()))} for g in graph.groups]
        uses = Counter(node for nodes in used for node in nodes)
        self.shared = [node for node in in_loop if uses[node] > 1]
        self.private = [[n for n in in_loop if uses[n] == 1 and n in nodes] for nodes in used]

    def write(self, module: ir.Module, name: str) -> None:
        """Add the functions ``{name}_prepare`` and ``{name}_run``."""
        self._write_prepare(ir.Function(module, _PREPARE, f"{name}_prepare"))
        fallback = None
        if self.tables or self.graph.hopeful:
            fallback = ir.Function(module, _RUN, f"{name}_one_row")
            fallback.attributes.add("noinline")
            fallback.attributes.add("cold")
            builder = ir.IRBuilder(fallback.append_basic_block())
            self._write_rows(Lanes(builder, 1), fallback.args, fallback.args[5])
            builder.ret_void()
        self._write_run(ir.Function(module, _RUN, f"{name}_run"), fallback)

    def _write_prepare(self, function: ir.Function) -> None:
        row, constants = function.args
        lanes = Lanes(ir.IRBuilder(function.append_basic_block()), 1)
        values = {x: lanes.load(row, k) for k, x in enumerate(self.graph.row)}

        def value(x: Variable) -> Value:
            return float(x.data) if isinstance(x, Constant) else values[x]

        for node in self.nodes:
            if node.outputs[0] in self.varying:
                continue
            inputs = [value(x) for x in node.inputs]
            values[node.outputs[0]] = lower(lanes, node, inputs)
        for x, slot in self.slots.items():
            lanes.store(value(x), constants, slot)
        for (direction, nu), offset in self.tables.items():
            student.prepare(lanes, direction, value(nu), constants, offset)
        lanes.builder.ret_void()

    def _write_run(self, function: ir.Function, fallback: ir.Function | None) -> None:
        builder = ir.IRBuilder(function.append_basic_block())
        count, wanted = function.args[5:]
        with _loop(builder, count, layout.LANES) as start:
            missed = self._write_rows(Lanes(builder, layout.LANES), function.args, start)
            if fallback is not None:
                # Redo, one at a time, the rare rows that met a guard or left a Student t table.
                bits = builder.zext(builder.bitcast(missed, ir.IntType(layout.LANES)), INT64)
                with (
                    builder.if_then(builder.icmp_unsigned("!=", bits, INT64(0)), likely=False),
                    _loop(builder, INT64(layout.LANES), 1) as lane,
                    builder.if_then(_bit(builder, bits, lane)),
                ):
                    builder.call(fallback, [*function.args[:5], builder.add(start, lane), wanted])
        builder.ret_void()

    def _write_rows(self, lanes: Lanes, arguments: tuple, start: Value) -> Value:
        """Emit the rows from `start` on; return a mask of those that need the fallback."""
        constants, x, y, out, stride, _, wanted = arguments
        builder = lanes.builder
        values = dict(
            zip(self.graph.arguments, (lanes.load(x, start), lanes.load(y, start)), strict=True)
        )
        missed = lanes.mask(0.0)

        def value(x: Variable) -> Value:
            if isinstance(x, Constant):
                return float(x.data)
            return values[x] if x in self.varying else lanes.broadcast(constants, self.slots[x])

        def emit(nodes: list[Apply], missed: Value) -> Value:
            for node in nodes:
                inputs = [value(x) for x in node.inputs]
                if not isinstance(node.op, StudentMap):
                    results = [lower(lanes, node, inputs)]
                    hopeful = self.graph.hopeful and lanes.width > 1
                    if hopeful and is_guard(node, inputs) and not isinstance(results[0], float):
                        missed, results = builder.or_(missed, results[0]), [0.0]
                elif lanes.width == 1:
                    results = student.by_integral(lanes, node.op.direction, *inputs)
                else:
                    offset = self.tables[_table_key(node)]
                    results, outside = student.by_table(
                        lanes, node.op.direction, inputs[0], constants, offset
                    )
                    missed = builder.or_(missed, outside)
                values.update(zip(node.outputs, results, strict=True))
            return missed

        missed = emit(self.shared, missed)
        for k, (nodes, outputs) in enumerate(zip(self.private, self.graph.groups, strict=True)):
            skipped = (missed, builder.block)
            with builder.if_then(_bit(builder, wanted, INT64(k))):
                taken = (emit(nodes, missed), builder.block)
                for position, output in outputs.items():
                    offset = builder.add(builder.mul(stride, INT64(position)), start)
                    lanes.store(value(output), out, offset)
            missed = builder.phi(missed.type)
            missed.add_incoming(*skipped)
            missed.add_incoming(*taken)
        return missed


def _table_key(node: Apply) -> tuple[int, Variable]:
    return node.op.direction, node.inputs[1]


def _bit(builder: ir.IRBuilder, bits: Value, position: Value) -> Value:
    return builder.trunc(builder.lshr(bits, position), ir.IntType(1))


@contextmanager
def _loop(builder: ir.IRBuilder, stop: Value, step: int) -> Iterator[Value]:
    """Emit ``for index in range(0, stop, step)``."""
    entry = builder.block
    head, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(head)
    builder.position_at_end(head)
    index = builder.phi(INT64)
    index.add_incoming(INT64(0), entry)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, end)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INT64(step)), builder.block)
    builder.branch(head)
    builder.position_at_end(end)
