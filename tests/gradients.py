"""A likelihood's gradient, compiled without optimisation since a test calls it little."""

import jax


def value_and_gradient(like):
    both = jax.value_and_grad(lambda point: like(**point))
    return jax.jit(both, compiler_options={"xla_backend_optimization_level": 0})
