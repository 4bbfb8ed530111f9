"""The rewrites that make a kernel's loops fast on a CPU.

They come after all differentiation, so they apply to a user's model as to any other:

- what does not change from step to step is computed once, before the loop;
- the logarithm and the gamma functions, which XLA leaves to libraries, become arithmetic;
- the kernel becomes one compiled function. Otherwise JAX 0.10 dispatches every operation of
  every step on its own. Such a function cannot call a library, so a kernel that takes Fourier
  transforms becomes several, with the transforms between them.

All that leans on JAX's experimental compiler hooks is in this file.
"""

import functools
import itertools
import logging
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal, jaxprs_in_params

from stvol.runtime import special
from stvol.runtime.sample import Array
from stvol.runtime.settings import synchronous_device

# These passes hand work to libraries and thread pools, or wrap loops on their own. A kernel that
# is compiled as one function can do with neither.
_UNWANTED_PASSES = (
    "dot-library-rewriter",
    "tree_reduction_rewriter",
    "cpu-parallel-task-assigner",
    "small-while-loop-hoisting",
)
_VECTOR = 8  # the fewest elements that a loop is vectorised for
_making_device = threading.Lock()
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}


def compiler_options(optimise: bool) -> dict[str, Any]:
    return {
        "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
        "xla_backend_optimization_level": int(optimise),  # higher levels ran no faster
        "xla_cpu_multi_thread_eigen": False,  # a transform is too short to share among threads
        "xla_cpu_prefer_vector_width": 512,  # where the processor has such vectors
    }


def inline_device() -> Any:
    """A CPU device whose kernels run on the calling thread, or None if JAX makes none.

    JAX's own hands each call to a pool of threads, which takes as long as a short pass. Its one
    switch for that would change the whole process.
    """
    with _making_device:
        return _new_device()


@functools.cache
def _new_device() -> Any:
    try:
        return synchronous_device()
    except Exception as error:
        logging.getLogger("stvol").debug("kernels will run on JAX's threads: %s", error)
        return None


def tuned(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` rewritten. It returns a pair, of which only the first is of any use.

    JAX 0.10 aborts the process if the single function has an operand that, once optimised, it
    does not read. So it takes only the kernel's own arguments and the results of earlier functions,
    and also returns a witness: a sum with one element of each.
    """

    def run(*args: Any) -> Any:
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        outputs, witnesses = _Program(closed).run_in_stages(jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs), witnesses

    return run


class _Step(NamedTuple):
    equation: Any
    inputs: list[int]
    outputs: list[int]


class _Program:
    """A jaxpr as a flat list of steps over numbered values.

    Calls are inlined, and a step that repeats another, or that nothing reads, is left out. XLA
    would find those too, but only after the time to expand them.
    """

    def __init__(self, closed: Any) -> None:
        self.steps: list[_Step] = []
        self.constants: dict[int, Any] = {}
        self.exponents: dict[int, int] = {}
        self.seen: dict[Hashable, list[int]] = {}
        self.numbers = itertools.count(len(closed.in_avals))
        self.outputs = self._inline(closed, list(range(len(closed.in_avals))))
        needed, kept = set(self.outputs), []
        for step in reversed(self.steps):
            if step.equation.effects or not needed.isdisjoint(step.outputs):
                needed.update(step.inputs)
                kept.append(step)
        self.steps = kept[::-1]

    def _constant(self, value: Any, aval: Any) -> int:
        content = id(value) if isinstance(value, jax.Array) else np.asarray(value).tobytes()
        number = self.seen.setdefault((aval, content), [next(self.numbers)])[0]
        self.constants.setdefault(number, value)
        return number

    def _step(self, equation: Any, operands: list[int]) -> list[int]:
        key = (equation.primitive, *operands, *equation.params.items())
        if equation.effects or key not in self.seen:
            self.seen[key] = [next(self.numbers) for _ in equation.outvars]
            self.steps.append(_Step(equation, operands, self.seen[key]))
        return self.seen[key]

    def _inline(self, closed: Any, inputs: list[int]) -> list[int]:
        jaxpr = getattr(closed, "jaxpr", closed)
        fixed = zip(jaxpr.constvars, closed.consts, strict=True)
        numbers = {name: self._constant(value, name.aval) for name, value in fixed}
        numbers.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atoms: Sequence[Any]) -> list[int]:
            return [
                self._constant(a.val, a.aval) if isinstance(a, Literal) else numbers[a]
                for a in atoms
            ]

        for equation in jaxpr.eqns:
            name, operands = equation.primitive.name, read(equation.invars)
            if name in _CALLS:
                outputs = self._inline(equation.params[_CALLS[name]], operands)
            elif name == "log" and operands[0] in self.exponents:
                outputs = [self.exponents[operands[0]]]
            else:
                outputs = self._step(equation, operands)
                if name == "exp":
                    self.exponents[outputs[0]] = operands[0]
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars)

    def run(self, inputs: Sequence[Any]) -> list[Any]:
        values = self.constants | dict(enumerate(inputs))
        _apply_all(self.steps, values)
        return [values[number] for number in self.outputs]

    def run_in_stages(self, inputs: Sequence[Any]) -> tuple[list[Any], list[Array]]:
        """The same, with the steps between transforms as single functions, and their witnesses."""
        values, done = dict(enumerate(inputs)), 0
        witnesses: list[Array] = []
        for in_library, run in itertools.groupby(self.steps, lambda s: _has_transform(s.equation)):
            steps = list(run)
            done += len(steps)
            needed = {*self.outputs, *(n for step in self.steps[done:] for n in step.inputs)}
            if in_library:
                known = self.constants | values
                for step in steps:
                    _apply(step, known)
                values |= {n: known[n] for step in steps for n in step.outputs}
            else:
                witnesses.append(self._run_as_one(steps, values, needed))
        values |= self.constants
        return [values[number] for number in self.outputs], witnesses

    def _run_as_one(self, steps: list[_Step], values: dict[int, Any], needed: set[int]) -> Array:
        """Add to `values` those results of the steps that are `needed`. Return a witness."""
        read = {n: values[n] for n in sorted({n for s in steps for n in s.inputs} & values.keys())}
        empty = {n: a for n, a in read.items() if not a.size}

        def whole(operands: dict[int, Array]) -> Any:
            known = self.constants | operands
            known |= {n: jnp.zeros(a.shape, a.dtype) for n, a in empty.items()}
            _apply_all(steps, known)
            found = {n: known[n] for step in steps for n in step.outputs if n in needed}
            return found, sum(a[(0,) * a.ndim].astype(float) for a in operands.values())

        found, witness = _as_one_function(whole)({n: a for n, a in read.items() if n not in empty})
        values.update(found)
        return witness


def _has_transform(equation: Any) -> bool:
    inner = (one for jaxpr in jaxprs_in_params(equation.params) for one in jaxpr.eqns)
    return equation.primitive.name == "fft" or any(map(_has_transform, inner))


def _apply_all(steps: Sequence[_Step], values: dict[int, Any]) -> None:
    for step in steps:
        _apply(step, values, _loop if step.equation.primitive.name == "while" else _bind)


def _bind(equation: Any, operands: list[Any]) -> Any:
    primitive = equation.primitive
    if primitive.name in _REPLACED and equation.outvars[0].aval.dtype == jnp.float64:
        return _REPLACED[primitive.name](*operands)
    return primitive.bind(*operands, **primitive.get_bind_params(equation.params))


def _log(x: Array) -> Array:
    return special.log(x) if jnp.size(x) >= _VECTOR else lax.log(x)


def _divide(top: Array, bottom: Array) -> Array:
    """The derivative of a root is 0.5 / root, and so shares the division that 1 / root needs."""
    if not isinstance(top, jax.Array) and not jnp.ndim(top) and top == 0.5:
        return 0.5 * (1 / bottom)
    return lax.div(top, bottom)


_REPLACED: dict[str, Callable[..., Array]] = {
    "log": _log,
    "div": _divide,
    "lgamma": lambda x: special.once(special.log_gamma(x)),
    "digamma": lambda x: special.once(special.digamma(x)),
}


def _apply(step: _Step, values: dict[int, Any], bind: Callable[..., Any] = _bind) -> None:
    result = bind(step.equation, [values[number] for number in step.inputs])
    results = result if step.equation.primitive.multiple_results else [result]
    values.update(zip(step.outputs, results, strict=True))


def _loop(equation: Any, operands: list[Any]) -> list[Any]:
    n_test, n_fixed = equation.params["cond_nconsts"], equation.params["body_nconsts"]
    test, body = _Program(equation.params["cond_jaxpr"]), _Program(equation.params["body_jaxpr"])
    if equation.params["cond_jaxpr"].out_avals[0].shape:
        return _bind(equation, operands)
    fixed = body.constants | dict(enumerate(operands[n_test : n_test + n_fixed]))
    # Literals and broadcasts cost nothing inside the loop, where XLA can fold them.
    literal, inside = set(body.constants), []
    for step in body.steps:
        invariant = all(number in fixed for number in step.inputs)
        if invariant:
            _apply(step, fixed)
        if literal.issuperset(step.inputs):
            literal.update(step.outputs)
        elif invariant and step.equation.primitive.name != "broadcast_in_dim":
            continue
        inside.append(step)

    def advance(carry: list[Any]) -> list[Any]:
        values = fixed | dict(enumerate(carry, start=n_fixed))
        for step in inside:
            _apply(step, values)
        return [values[number] for number in body.outputs]

    def goes_on(carry: list[Any]) -> Any:
        return test.run([*operands[:n_test], *carry])[0]

    return lax.while_loop(goes_on, advance, operands[n_test + n_fixed :])


def _as_one_function(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        from jax.experimental.scheduling_groups import xla_metadata_call  # type: ignore
    except ImportError:
        from jax.experimental.xla_metadata import xla_metadata_call  # type: ignore
    return xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")
