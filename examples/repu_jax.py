"""The paper's single-layer RePU network in JAX: fit max(a.x, 0)^p to b by least squares."""

import jax
import jax.numpy as jnp

import ancg_jax

INPUTS, SAMPLES, POWER = 500, 100, 2.5


def loss(weights, a, b):
    return jnp.mean((jax.nn.relu(a @ weights) ** POWER - b) ** 2)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    of_a, of_b = jax.random.split(jax.random.key(0))
    a, b = jax.random.normal(of_a, (SAMPLES, INPUTS)), abs(jax.random.normal(of_b, (SAMPLES,)))
    found = ancg_jax.minimize(loss, jnp.ones(INPUTS), args=(a, b), gtol=1e-6)
    print(f"{found.status} after {found.nit} iterations and {found.nhvp} Hessian products")
    print(f"the loss fell from {loss(jnp.ones(INPUTS), a, b):.3g} to {found.fun:.3g}")
