"""The likelihood of a model's observables."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from estim.errors import ModelError, SingularError, listing
from estim.model.graph import ZERO
from estim.solve import unit_roots
from estim.solve.first_order import Solution, Solver
from estim.solve.linalg import lyapunov
from estim.solve.status import Status, require
from estim.statespace import inversion_filter, kalman, sequential_filter
from estim.statespace.diffuse import diffuse_phase, find_pivots
from estim.statespace.form import StateSpace, matrices
from estim.statespace.fused import Fused


class Likelihood:
    """The exact Gaussian likelihood at first order.

    The methods take the data as an argument, so that compiled code can be reused for other values.
    Its gaps must be those of the `data` given here, shape (periods, p) with NaN in the gaps.

    Args:
        trends: By observable, the node of a linear trend's slope and each period's number.
        initial_variance: Of every state and observable in period 1, in place of the exact start.
        durbin_koopman: Whether the diffuse start keeps their term, as Dynare's does.
    """

    def __init__(
        self,
        solver: Solver,
        observables: Sequence[str],
        data: np.ndarray,
        presample: int = 0,
        *,
        trends: Mapping[str, tuple[int, np.ndarray]] | None = None,
        initial_variance: float | None = None,
        durbin_koopman: bool = False,
    ) -> None:
        self.initial_variance, self.durbin_koopman = initial_variance, durbin_koopman
        paths = [(trends or {}).get(name, (ZERO, np.zeros(len(data)))) for name in observables]
        self.trends = [slope for slope, _ in paths]
        self.dates = np.column_stack([dates for _, dates in paths])
        self._slopes = solver.system.program(self.trends) if trends else None
        self.solver, self.observables, self.presample = solver, tuple(observables), presample
        self.rows = solver.system.index(observables)
        self.seen = ~np.isnan(data)
        names = list(solver.model.parameters)
        noisy = [i for i, name in enumerate(observables) if f"stderr_{name}" in names]
        self.error_columns = np.eye(len(observables))[:, noisy]
        self.error_slots = np.array([names.index(f"stderr_{observables[i]}") for i in noisy], int)

        T, R, Z, W = self.matrices(np, solver.on_host(solver.values), solver.values)
        U = unit_roots.basis_on_host(solver.unit_roots, T)
        self.pivots = find_pivots(T, Z, U, self.seen)
        if initial_variance:
            self.pivots = np.zeros((1, len(observables)), bool)
        if len(self.pivots) >= len(data):
            raise ModelError(
                f"{solver.model.place}: the sample is too short to start the model's unit roots. "
                "Use more periods."
            )
        patterns, counts = np.unique(self.seen, axis=0, return_counts=True)
        for pattern in patterns[counts > len(T)]:  # in fewer periods the start may fill the rank
            self.check_rank(solver.values, pattern)
        self.filter = "inversion" if inversion_filter.applies(T, R, Z, W) else "doubling"
        if not self.seen[len(self.pivots) :].all():
            self.filter = "sequential"

    @property
    def start(self) -> dict[str, Any]:
        """How the filter starts, and the (period, observable) of each observation that this spends."""
        kind = "stationary"
        if self.initial_variance:
            kind = f"a variance of {self.initial_variance:g}"
        elif self.pivots.any():
            kind = f"diffuse, {'durbin_koopman' if self.durbin_koopman else 'conditional'}"
        return {"kind": kind, "spent": np.argwhere(self.pivots)}

    def matrices(self, xp: Any, solution: Solution, values: Any) -> tuple[Any, Any, Any, Any]:
        """T, R, Z and W, in NumPy or JAX."""
        states = self.solver.system.backward
        return matrices(xp, solution.G, solution.H, states, self.rows, self._errors(values))

    def _errors(self, values: Any) -> Any:
        return self.error_columns * values[self.error_slots]

    def check_rank(self, values: np.ndarray, pattern: np.ndarray) -> None:
        """Raise if the series in `pattern` have a singular spectral density."""
        T, R, Z, W = self.matrices(np, self.solver.on_host(values), values)
        transfer = (W + Z @ np.linalg.solve(np.exp(0.7j) * np.eye(len(T)) - T, R))[pattern]
        names = np.array(self.observables)[pattern]
        if not len(names):
            return
        size = np.linalg.norm(transfer, axis=1, keepdims=True)
        transfer = transfer / np.where(size > 0, size, 1)
        left, singular, _ = np.linalg.svd(np.pad(transfer, ((0, 0), (0, len(names)))))
        null = left[:, singular < 1e-10]
        if not null.size:
            return
        involved = np.linalg.norm(null, axis=1) > 1e-6
        shocks = self.solver.model.shocks
        driving = np.abs(transfer[involved, : len(shocks)]).max(axis=0) > 1e-10
        raise SingularError(
            f"{self.solver.model.place}: the likelihood does not exist, because the model makes an "
            f"exact relation of the series {listing(names[involved])} and their lags (stochastic "
            f"singularity). The shocks that move them are: {listing(np.array(shocks)[driving])}. "
            f"Drop {null.shape[1]} of these series, give as many a measurement error, or add shocks."
        )

    def _deviations(self, solution: Solution, data: Array) -> tuple[Array, Array]:
        seen, mean = ~jnp.isnan(data), solution.steady[self.rows]
        if self._slopes:
            mean += self._slopes(solution.inputs)[0] * self.dates
        return jnp.where(seen, jnp.where(seen, data, 0.0) - mean, 0.0), seen

    def _start(self, solution: Solution, values: Array, data: Array) -> tuple[Any, ...]:
        """The form after any diffuse phase, the data left, that phase's terms and the status."""
        T, R, Z, W = self.matrices(jnp, solution, values)
        y, seen = self._deviations(solution, data)
        if self.initial_variance:
            form, head = self._after_vague_start(
                StateSpace(T, R, Z, W, None, None), self._errors(values), y[0], 1.0 * seen[0]
            )
            return form, y[1:], 1.0 * seen[1:], head, solution.status
        status, roots, skip = solution.status, self.solver.unit_roots, len(self.pivots)
        stable_T, stable_R, head = T, R, jnp.zeros(0)
        if roots.number:
            # A failed solution has T = 0, which has no such subspace; any matrix that does will do.
            U = unit_roots.basis(
                roots, jnp.where(status == Status.OK, T, self._anchor_transition())
            )
            stable_T, stable_R = T - U @ (U.T @ T), R - U @ (U.T @ R)
            invariant = jnp.abs(stable_T @ U).max() < 1e-7 * (1 + jnp.abs(T).max())
            status = require(status, invariant, Status.ROOTS_CHANGED)
        P = lyapunov(stable_T, stable_R @ stable_R.T)
        form = StateSpace(T, R, Z, W, jnp.zeros(len(T)), P)
        if skip:
            form, head = diffuse_phase(form, U, y, 1.0 * seen, self.pivots, self.durbin_koopman)
        elif roots.number:
            form = form._replace(T=stable_T, R=stable_R)
        return form, y[skip:], 1.0 * seen[skip:], head, status

    def _after_vague_start(
        self, form: StateSpace, errors: Array, y: Array, seen: Array
    ) -> tuple[StateSpace, Array]:
        """Dynare's lik_init=2: in period 1, states and observables are independent, with one variance."""
        variables = np.concatenate([self.solver.system.backward, self.rows])
        errors = jnp.pad(errors, ((len(form.T), 0), (0, 0)))
        V = self.initial_variance * (variables[:, None] == variables) + errors @ errors.T
        a, P, term, _ = sequential_filter.condition(
            jnp.zeros(len(V)), V, jnp.zeros(len(y)), y, seen
        )
        return form._replace(a=a, P=P), term[None]

    def detrended(self, values: np.ndarray, data: np.ndarray) -> np.ndarray:
        if not self._slopes:
            return data
        return data - self._slopes.on_host(self.solver.steady.on_host(values))[0] * self.dates

    def _anchor_transition(self) -> np.ndarray:
        return self.solver.on_host(self.solver.values).G[self.solver.system.backward]

    def at(self, values: Array, data: Array) -> tuple[Array, Array, Array]:
        """As a call at the solution for `values`, and then that solution's inputs."""
        fused = Fused(self.solver, self.rows, self.presample, self.filter)
        if self.initial_variance or not fused.applies:
            solution = self.solver(values)
            return *self(solution, values, data), solution.inputs
        linear = self.solver.linearize(values)
        y, seen = self._deviations(linear, data)
        flags = 1.0 * seen, 1.0 * (linear.status == Status.OK)
        total, unique = fused(linear.jacobian, linear.shock_factor, self._errors(values), y, *flags)
        status = require(linear.status, unique > 0, Status.NOT_DETERMINATE)
        return total, require(status, jnp.isfinite(total), Status.SINGULAR), linear.inputs

    def __call__(self, solution: Solution, values: Array, data: Array) -> tuple[Array, Array]:
        """The log likelihood, which means nothing after a failure, and the status."""
        form, y, seen, head, status = self._start(solution, values, data)
        total = jnp.sum(head[self.presample :]) + kalman.log_likelihood(
            form,
            y,
            seen,
            presample=max(self.presample - len(head), 0),
            method=self.filter,
            wanted=status == Status.OK,
        )
        return total, require(status, jnp.isfinite(total), Status.SINGULAR)

    def terms(self, solution: Solution, values: Array, data: Array) -> Array:
        """The log density of each period after the presample, given the earlier ones."""
        form, y, seen, head, status = self._start(solution, values, data)
        terms = jnp.concatenate([head, kalman.terms(form, y, seen)])
        return jnp.where(status == Status.OK, terms[self.presample :], jnp.nan)
