"""Each operation of the back end against PyTensor's own Python version."""

import gc
import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytensor.scalar as ps
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import deep_copy_op, view_op
from pytensor.graph.traversal import applys_between
from pytensor.raise_op import Assert
from pytensor.tensor import subtensor
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape_i

from bayesmodels.backend import checking, machine
from bayesmodels.backend.arrays import Unsupported
from bayesmodels.backend.checking import MismatchError, checked
from bayesmodels.backend.program import Program
from bayesmodels.backend.scalars import LOGICAL, SCALARS
from bayesmodels.backend.tensors import lower
from bayesmodels.blueprints import exclusively, pm, pt, pytensor

pytestmark = pytest.mark.libraries

SIZES = [0, 5e-324, 1e-300, 1e-17, 1e-9, 0.5, 0.7, 1, 1.5, 2, 2.5, 20, 37, 700, 709.5, 745, 800]
AWKWARD = np.r_[SIZES, 1e300, np.inf, np.negative(SIZES), -1e300, -np.inf, np.nan]
SHAPES = [
    (3, 5, 2),
    (1, 7, 1),
    (4, 4, 4),
    (19, 2, 33),
    (8, 17, 16),
    (0, 3, 2),
    (2, 0, 5),
    (3, 2, 0),
]


@pytest.fixture(params=[4, 8], autouse=True)
def lanes(request, monkeypatch):
    """Both widths run on any processor."""
    monkeypatch.setattr(machine, "lanes", lambda: request.param)
    return request.param


@cache
def graph(make, *kinds):
    inputs = [pt.tensor(dtype=dtype, shape=(None,) * ndim) for dtype, ndim in kinds]
    outputs = make(*inputs)
    outputs = outputs if isinstance(outputs, list) else [outputs]
    plain = pytensor.compile.Mode("py", None)
    return inputs, outputs, pytensor.function(inputs, outputs, plain, on_unused_input="ignore")


def both(make, *values, known=()):
    """Our results and PyTensor's. The arguments whose places are `known` are given as data."""
    with exclusively(), np.errstate(all="ignore"):
        inputs, outputs, theirs = graph(make, *((v.dtype.name, v.ndim) for v in values))
        free = {x: v for k, (x, v) in enumerate(zip(inputs, values, strict=True)) if k not in known}
        shapes, data = {x: v.shape for x, v in free.items()}, {inputs[k]: values[k] for k in known}
        return Program.of(shapes, outputs, data)(*free.values()), theirs(*values)


def check(make, *values, known=(), rtol=1e-12, atol=1e-13):
    for ours, theirs in zip(*both(make, *values, known=known), strict=True):
        assert_allclose(ours, np.asarray(theirs, float), rtol, atol, strict=True)


def scalar_op(kind):
    if kind is ps.Cast:
        return ps.convert_to_float64
    return next(op for op in vars(ps).values() if type(op) is kind)


@pytest.mark.parametrize("kind", SCALARS, ids=lambda kind: kind.__name__)
def test_a_scalar_operation_on_awkward_and_ordinary_values(kind):
    op, rng = Elemwise(scalar_op(kind)), np.random.default_rng(0)
    count = op.scalar_op.nin if op.scalar_op.nin > 0 else 2
    awkward = np.array(list(itertools.product(AWKWARD[:: 1 + count // 3], repeat=count))).T
    values = np.hstack([awkward, rng.normal(size=(count, 500)), rng.uniform(0, 40, (count, 500))])
    check(op, *values, rtol=1e-14, atol=1e-305)
    check(lambda *v: [op(*(x[k] for x in v)) for k in range(0, 38, 3)], *values, atol=1e-305)


@pytest.mark.parametrize("kind", LOGICAL, ids=lambda kind: kind.__name__)
def test_a_logical_operation_takes_booleans_and_refuses_bits(kind):
    op = Elemwise(scalar_op(kind))
    values = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])[: op.scalar_op.nin]
    check(op, *values.astype(bool))
    with pytest.raises(Unsupported):
        both(op, *values)


def test_exp_and_log_are_within_two_ulps_over_their_whole_range():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(-745, 709, 50_000), rng.normal(size=50_000) / 100]
    for function, values in ((pt.exp, x), (pt.log, np.exp(x))):
        (ours,), (theirs,) = both(function, values)
        assert (np.abs(ours - theirs) <= 2 * np.spacing(np.abs(theirs))).all()


def test_casts_and_constant_powers():
    x = np.array([-2.7, -0.5, 0.0, 0.4, 1.0, 3.9])
    check(lambda x: [x.astype("int64"), x.astype("bool"), (x > 0) + (x > 1), (x > 0) * 3], x)
    powers = np.array([[-4], [-3], [-2], [-1], [0], [0.5], [1], [2], [3], [4], [5]])
    x = AWKWARD[~np.isneginf(AWKWARD)]  # NumPy's versions differ about its square root
    check(lambda x: [x**power for power in powers], x, atol=1e-305)
    check(lambda x: [x**power for power in powers if power != 0.5], np.array([-np.inf, 1]))
    check(lambda x: [x * np.ones(1), x + np.zeros(1), x * np.zeros(1)], AWKWARD)


def softmax_gradient(x, y):
    return pt.grad((pt.special.softmax(x, axis=1) * y).sum(), x)


def inner_graph(x, y):
    a, b = x.type(), y.type()
    return OpFromGraph([a, b], [a * b, a - b], inline=False)(x, y)


AXES = [0, 1, -1, (0, 2), (1, 2), None]
TENSORS = {
    "broadcast": lambda x, y: x.sum(0)[None] * y + y.sum(2, keepdims=True) - x.sum(),
    "sum": lambda x, y: [x.sum(axis) for axis in AXES],
    "product": lambda x, y: [x.prod(axis) for axis in AXES],
    "all and any": lambda x, y: [f(x > y, axis) for axis in AXES for f in (pt.all, pt.any)],
    "cumulate": lambda x, y: [x.cumsum(0), x.cumsum(2), x.cumprod(1), x[:5, :5, :5].cumsum()],
    "transpose": lambda x, y: [x.T * y.T, x.dimshuffle(1, "x", 2, 0), x.T.sum(0), pt.exp(x).T + 1],
    "reshape": lambda x, y: [x.ravel(), x.T.reshape(y.shape) + y, x.ravel().reshape(y.shape) * y],
    "alloc": lambda x, y: [pt.alloc(x.sum(0), 3, *x.shape[1:]).sum(0), pt.ones_like(x).sum(1)],
    "dot": lambda x, y: [pt.dot(x.sum(0), y.sum(0).T), pt.dot(x.sum(0), y.sum((0, 1)))],
    "batched dot": lambda x, y: [x @ y.mT, x.sum(0) @ y.mT],
    "diagonal": lambda x, y: [x.diagonal(), x.diagonal(1, 0, 2), x.diagonal(-1, 1, 2)],
    "shape": lambda x, y: [x.shape, Shape_i(1)(x) * y, pt.specify_shape(x, (None, *y.shape[1:]))],
    "unchanged": lambda x, y: [view_op(x), deep_copy_op(y), Assert()(x, pt.eq(1, 1))],
    "scalar": lambda x, y: pt.tensor_from_scalar(pt.scalar_from_tensor(x.sum())),
    "vector": lambda x, y: pt.stack([x.sum(), 2.0, y.sum()]),
    "join": lambda x, y: [pt.concatenate([x, y, x], axis) * 2 for axis in (0, 1, -1)],
    "split": lambda x, y: pt.split(
        x, [x.shape[1] // 2, 0, (x.shape[1] + 1) // 2], n_splits=3, axis=1
    ),
    "slice": lambda x, y: [x[1:, ::2] * 2, x[::-1, :, -2:] * 2, x[:, 9:2], x[..., 1::3].sum(2)],
    "change a slice": lambda x, y: [x[1:, ::2].set(y[1:, ::2]), x[:, :, ::-1].inc(y), x[:1].inc(2)],
    "inner graph": inner_graph,
}
NOT_EMPTY = {
    "extremes": lambda x, y: [f(x, axis) for axis in AXES for f in (pt.max, pt.min)],
    "softmax": lambda x, y: [pt.special.softmax(300 * x, axis=axis) for axis in (0, -1, None)],
    "log softmax": lambda x, y: [pt.special.log_softmax(300 * x, axis=axis) for axis in (0, 2)],
    "softmax gradient": softmax_gradient,
    "log sum exp": lambda x, y: [pt.logsumexp(x, axis) for axis in AXES],
    "entry": lambda x, y: [x[0], x[-1, :, 0], x[0, 0].set(y[-1, -1]), x[0, 0, 0].inc(1)],
    "take": lambda x, y: [x[[0, -1, 0]], x[:, [[0, 1], [1, 1]]], x[[0, 0], :, [-1, 0]]],
    "put": lambda x, y: [x[[0, 0, -1]].inc(y[0]), x[:, [1, 0]].set(y[:, :2]), x[0, [0, 0]].inc(1)],
}


@pytest.mark.parametrize("name", TENSORS | NOT_EMPTY)
def test_a_tensor_operation_on_many_shapes_with_and_without_awkward_values(name, lanes):
    rng, make = np.random.default_rng(0), (TENSORS | NOT_EMPTY)[name]
    shapes = SHAPES if lanes == 8 else SHAPES[::3]
    for shape in shapes if name in TENSORS else filter(all, shapes):
        x, y = rng.normal(size=(2, *shape))
        check(make, x, y)
        if shape == SHAPES[0]:
            check(make, x, y, known=[1])
            x.flat[[1, 12, 29]] = np.inf, -np.inf, np.nan
            check(make, x, y)


def test_every_tensor_operation_has_a_case():
    with exclusively():
        x, y = pt.dtensor3s("x", "y")
        results = [make(x, y) for make in (TENSORS | NOT_EMPTY).values()]
    outputs = [v for each in results for v in (each if isinstance(each, list) else [each])]
    tested = {lower.dispatch(type(node.op)) for node in applys_between([], outputs)}
    assert not set(lower.registry.values()) - tested - {lower.registry[object]}


def look_up_rows(table, index, values):
    rows = table[index]
    added = table[index].inc(values), pt.zeros_like(table)[index].inc(values[0])
    return [rows, rows.sum(0), rows.sum(1), rows[1:].sum(0), pt.exp(rows.sum(0).T), *added]


@pytest.mark.parametrize("width", [2, 4, 5, 9, 17])
def test_rows_of_a_table_move_as_vectors(width):
    rng = np.random.default_rng(width)
    for shape in ((3, 21), (1, 5), (20, 1)):
        table, index = rng.normal(size=(19, width)), rng.integers(-19, 19, shape)
        check(look_up_rows, table, index, rng.normal(size=(*shape, width)), known=(1,))


@pytest.mark.parametrize("known", [(), (0,), (1,)])
def test_indices_can_be_data_or_depend_on_the_inputs(known):
    rng = np.random.default_rng(0)
    x, index = rng.normal(size=(5, 21)), rng.integers(-5, 5, (2, 19))
    check(lambda x, i: [x[i], x[1:, i[0]], x[0][i], x.T[i[1]]], x, index, known=known)
    check(
        lambda x, i: [x[i].inc(1), x[:, i[0]].inc(x[:, 2:]), x[0][i].set(7)], x, index, known=known
    )
    row = np.zeros((1, 1), int)
    check(lambda x, i: [x[row + 2, i], x[row, i].inc(1)], x, index, known=known)
    if hasattr(subtensor, "AdvancedSubtensor1"):
        take, add = subtensor.advanced_subtensor1, subtensor.advanced_inc_subtensor1
        check(lambda x, i: [take(x, i), add(x, take(x, i), i)], x, index[0], known=known)


def test_a_mask_or_an_empty_index_can_be_data():
    x = np.arange(12.0).reshape(3, 4)
    check(lambda x, mask: [x[mask], x[mask].set(0), x[mask[:, 0]]], x, x > 4, known=[1])
    check(lambda x, none: [x[none], x[none].inc(1)], x, np.zeros(0, int), known=[1])


FAILURES = {
    "check": lambda x, i: pt.switch(Assert()(x, x[0] > i[0]) > 0, 1.0, 2.0),
    "check of data": lambda x, i: Assert()(pt.ones(2), x[0] > i[0]),
    "take": lambda x, i: pt.switch(x[i] > 0, 1.0, 2.0),
    "set": lambda x, i: x[i].set(9.0)[1:],
    "add": lambda x, i: x[i].inc(9.0)[1:],
    "inner graph": lambda x, i: OpFromGraph([x, i], [x[i] > 0], inline=False)(x, i),
}


@pytest.mark.parametrize("name", FAILURES)
def test_where_pytensor_would_raise_every_output_is_nan(name):
    x, i = pt.dvector(), pt.lvector()
    program = Program.of({x: (3,), i: (2,)}, [FAILURES[name](x, i), x.sum()], {})
    for bad in (7, 1e18):
        assert all(np.isnan(value).all() for value in program([1, 2, 3], [bad, 0]))
    if "check" not in name:
        assert all(np.isnan(program([1, 2, 3], [0, bad])[1]) for bad in (3, -4, np.nan))
    check(FAILURES[name], np.array([1.0, 2, 3]), np.array([-3, 2]))


STRETCHES = {
    "elementwise": lambda x, y: x * y,
    "alloc": lambda x, y: pt.alloc(x, *y.shape),
    "batched dot": lambda x, y: x @ y,
    "add at": lambda x, y: y[[0, 1, 1]].inc(x),
}


@pytest.mark.parametrize("name", STRETCHES)
def test_only_an_axis_that_was_declared_to_have_length_one_is_broadcast(name):
    x, y = pt.dtensor3s("x", "y")
    with pytest.raises(ValueError, match="may not broadcast"):
        Program.of({x: (1, 2, 2), y: (3, 2, 2)}, [STRETCHES[name](x, y)], {})
    values = np.arange(16.0).reshape(4, 2, 2)
    declared = lambda x, y: STRETCHES[name](pt.specify_broadcastable(x, 0), y)  # noqa: E731
    check(declared, values[:1], values[1:])


@pytest.mark.parametrize(
    ("kind", "wrong"),
    [
        (ps.Sin, lambda x: 1.001 * x),  # right at the point itself
        (ps.Sin, lambda x: x + np.nan),
        (ps.Cos, lambda x: 1 + 0 * x),  # in the gradient alone
    ],
)
def test_code_that_differs_from_pytensor_is_refused(kind, wrong, monkeypatch):
    x = pt.dvector()
    outputs = [total := pt.sin(x).sum(), pt.grad(total, x)]
    assert_array_equal(checked({x: np.zeros(3)}, outputs, {})(np.zeros(3))[1], 1)
    monkeypatch.setitem(SCALARS, kind, wrong)
    with pytest.raises(MismatchError, match="and PyTensor"):
        checked({x: np.zeros(3)}, outputs, {})


def test_a_sum_or_a_product_of_many_terms_can_be_checked():
    x, point = pt.dvector(), np.array([1.0, 2.0])
    outputs = [pt.add(x > 0, x > 0, *[x] * 40), pt.mul(np.int8(100), np.int8(100), x, x)]
    assert_allclose(checked({x: point}, outputs, {})(point), [[42, 82], [1e4, 4e4]])


def test_code_is_checked_once_and_only_finite_values_count(monkeypatch):
    x, calls = pt.dvector(), []
    output = Assert()(pt.log(x + 5.5), x[0] < 9)

    def evaluate(*arguments, usual=checking.evaluate):
        calls[-1] += 1
        return usual(*arguments)

    monkeypatch.setattr(checking, "evaluate", evaluate)
    for start in (10.0, -7.0, 1.0, 2.0):
        calls.append(0)
        checked({x: np.full(20, start)}, [output], {})
    assert calls == [2, 2, 1, 0]


def test_a_processor_whose_features_cannot_be_read_goes_by_its_name(monkeypatch):
    def refuse():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr("llvmlite.binding.get_host_cpu_features", refuse)
    monkeypatch.setattr(machine, "_processor", machine._processor.__wrapped__)
    monkeypatch.setattr(machine, "machine_code", machine.machine_code.__wrapped__)
    check(lambda x: [pt.exp(x).sum(), pt.floor(x), pt.round(x)], np.linspace(-3, 3, 21))


def test_code_in_a_cycle_is_freed_before_its_context(monkeypatch):
    from llvmlite.binding import ContextRef, ExecutionEngine

    gc.collect()
    freed = []
    for kind in (ContextRef, ExecutionEngine):

        def dispose(self, usual=kind._dispose):
            freed.append(type(self))
            if freed[0] is ExecutionEngine:  # the other order would crash the tests
                usual(self)

        monkeypatch.setattr(kind, "_dispose", dispose)
    cycle = [machine.machine_code.__wrapped__("define i64 @run() { ret i64 1 }")]
    cycle.append(cycle)
    del cycle
    gc.collect()
    assert freed == [ExecutionEngine, ContextRef]


@pytest.mark.parametrize(
    "make",
    [
        lambda x: pt.linalg.inv(pt.outer(x, x)),
        lambda x: pt.sort(x),
        lambda x: pt.j0(x),
        lambda x: x[x > 0],
        lambda x: x[: x[0].astype("int64")],
        lambda x: x + pm.Normal.dist(size=3),
    ],
)
def test_what_cannot_be_lowered_is_refused(make):
    x = pt.dvector()
    with pytest.raises(Unsupported):
        Program.of({x: (3,)}, [make(x)], {})


def test_shapes_that_do_not_fit_are_refused():
    x, y = pt.dvectors("x", "y")
    for output in (x + y, pt.dot(x, y), x.reshape((2, 2)), pt.specify_shape(x, 4), x[[3]]):
        with pytest.raises((ValueError, IndexError)):
            Program.of({x: (3,), y: (4,)}, [output], {})


def random_graph(rng, x, y):
    """Of square matrices, so that views and reductions of the same buffers meet in many ways."""
    moves = [
        lambda a, b: a * b,
        lambda a, b: pt.tanh(a) - b.T,
        lambda a, b: a / (1 + b**2).sum(0),
        lambda a, b: pt.sigmoid(a @ b),
        lambda a, b: a[::-1] + b.mean(1)[:, None],
        lambda a, b: a[0].inc(b[:, 1]),
        lambda a, b: pt.where(a > b.mean(), a, b.T.ravel().reshape(a.shape)),
        lambda a, b: pt.concatenate([a[:, 1:], b[:, [0]]], axis=1),
    ]
    made = [x, y]
    for _ in range(12):
        a, b = (made[k] for k in rng.integers(max(0, len(made) - 4), len(made), 2))
        made.append(moves[rng.integers(len(moves))](a, b))
    total = sum(pt.sin(each).sum() for each in made)
    return [total, *pt.grad(total, [x, y])]


@pytest.mark.parametrize("size", [3, 8, 21])
def test_fusing_loops_and_reusing_memory_change_no_value(size, lanes):
    for seed in range(2):
        rng = np.random.default_rng([size, lanes, seed])
        values = rng.normal(size=(2, size, size))
        check(lambda x, y, rng=rng: random_graph(rng, x, y), *values, rtol=1e-9, atol=1e-9)


def regression(rows, seed):
    beta, x, y = pt.dvector(), pt.dmatrix(), pt.dvector()
    design, response = np.split(np.random.default_rng(seed).normal(size=(rows, 4)), [3], axis=1)
    loss = ((y - x @ beta) ** 2).mean()
    program = Program.of({beta: (3,)}, [loss, pt.grad(loss, beta)], {x: design, y: response[:, 0]})
    return program, lambda beta: np.mean((response[:, 0] - design @ beta) ** 2)


def test_data_of_any_length_share_their_code_and_keep_their_values():
    programs = [regression(rows, seed) for seed, rows in enumerate((17, 64, 64, 1001))]
    assert len({id(program.code) for program, _ in programs}) == 1
    for program, loss in programs:
        assert program([1.0, 2, 3])[0] == pytest.approx(loss(np.array([1.0, 2, 3])))


def test_threads_can_share_a_program():
    (program, loss), points = regression(20_000, 0), np.random.default_rng(0).normal(size=(200, 3))
    with ThreadPoolExecutor(4) as pool:
        assert_allclose([r[0] for r in pool.map(program, points)], list(map(loss, points)))
