"""Quadrature and interpolation. Importing this puts JAX in float64, which every table needs."""

import jax

jax.config.update("jax_enable_x64", True)
