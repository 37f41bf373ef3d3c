"""A neural network to compare speed with: input-convex, 2 × 16, in JAX. Timing it needs no training."""

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
W1, W2, SKIP, W3 = (
    np.random.default_rng(0).random(shape) / 4 for shape in ((16, 3), (16, 16), (16, 3), 16)
)


def energy(e):
    """Return ψ of the Voigt strain e, by which it is cheaper to differentiate than by nine components."""
    a, b, c, p, q, r = 1 + 2 * e[0], 1 + 2 * e[1], 1 + 2 * e[2], e[3], e[4], e[5]
    I3 = a * b * c + 2 * p * q * r - a * p * p - b * q * q - c * r * r
    x = jnp.array([a + b + c, a * b + b * c + a * c - p * p - q * q - r * r, jnp.sqrt(I3)])
    return W3 @ jax.nn.softplus(W2 @ jax.nn.softplus(W1 @ x) + SKIP @ x)


tangent_and_stress = jax.jit(
    jax.vmap(jax.jacfwd(lambda e: (jax.grad(energy)(e),) * 2, has_aux=True))
)
