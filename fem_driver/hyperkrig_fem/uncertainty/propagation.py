"""First-order propagation of the materials' uncertainty, which jobs and scripts share.

A learned model's weights are w = mean + L ξ, where ξ is standard normal. A result Q at equilibrium
changes by δQ = ∂Q/∂w δw − λ · ∂R/∂w δw, where the adjoint λ solves Kᵀ λ = ∂Q/∂x. Both terms are sums of
δS : δE over the quadrature points, for some virtual strain δE. `material.sensitivity` turns such a sum
into dQ/dξ, the result's sensitivity, and this module turns sensitivities into standard deviations.

That holds for elastic materials. With memory, `forward.py` finds the sensitivities.

Only finding λ and δE is written twice, in `adjoint.py` for a job and in `functionals.py` for a script.
A job owns its matrix, so it assembles the true transpose and reuses one preconditioner for all its
results, and it knows δE in closed form. A script's form is arbitrary UFL with the script's own solver.
There δE comes from differentiating the form by the material's state, which takes a compilation and 34
numbers a point for each result, where a job needs 6.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array


def learned_models(materials: Iterable[hk.Material]) -> list[tuple[hk.Model, list[int]]]:
    """Return each learned model among the materials, with the indices of those that are copies of it.

    Copies have the same posterior, so their sensitivities add up. Different models are independent.
    """
    found: dict[str | int, tuple[hk.Model, list[int]]] = {}
    for i, model in enumerate(materials):
        if isinstance(model, hk.Model):
            found.setdefault(_digest(model) if model.has_energy else i, (model, []))[1].append(i)
    return list(found.values())


def standard_deviations(sensitivities: Iterable[Array]) -> Array:
    """Return the results' standard deviations, from their (results, ξ) for each independent model."""
    return np.sqrt(sum((matrix**2).sum(axis=1) for matrix in sensitivities))


def covariance(sensitivities: Iterable[Array]) -> Array:
    """Return the results' covariance matrix, from their (results, ξ) for each independent model."""
    return np.sum([matrix @ matrix.T for matrix in sensitivities], axis=0)


def _digest(model: hk.Model) -> str:
    """Identify a posterior by its sensitivity at one general state, and its stress on the way there."""
    relaxed = model.relaxed()
    assert isinstance(relaxed, hk.Model)
    sample = relaxed.sensitivity(np.diag([1.2, 1.1, 0.8]) + 0.05, np.eye(6))
    return hashlib.sha256(sample.tobytes() + sample_response(model).tobytes()).hexdigest()


def sample_response(model: hk.Material) -> Array:
    """Return the stresses of one general history of loading and unloading, which tell models apart."""
    state, stresses = model.initial_state(), []
    times = model.relaxation_times if model.viscoelastic else np.ones(1)
    for amount, dt in ((1, times[0]), (0.5, times[-1])):
        C = np.eye(3) + amount * (np.diag([0.2, 0.1, -0.2]) + 0.05)
        _, S, _, state = model.voigt_step(C, state, dt)
        stresses.append(S)
    return np.concatenate(stresses)
