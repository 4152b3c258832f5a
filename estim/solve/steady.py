"""The steady-state unknowns as a differentiable function of the parameters."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array, lax

from estim.model.derivatives import gradients
from estim.model.graph import Graph, Symbol
from estim.model.listing import listing
from estim.model.model import Model
from estim.model.program import Program
from estim.model.static import StaticSystem
from estim.model.system import ArrayProgram, System
from estim.solve.root_search import left_free, search

MAX_EVALUATIONS = 80
# Newton's method is quadratic, so one more step of this relative size reaches rounding error.
STEP_TOLERANCE = 1e-9
# A term this small beside the others of its equation is not told from zero by the search.
VANISHING = 1e-8


class SteadyState:
    """Solves for what `StaticSystem` leaves unknown. The caller checks the residuals.

    A thorough search on the host finds the steady state at the model's own values. Under JAX,
    Newton's method starts from that anchor. Where unit roots leave levels free, they stay there.
    """

    def __init__(self, system: System | StaticSystem, values: np.ndarray) -> None:
        graph, static = system.model.graph, system.static if isinstance(system, System) else system
        unknowns, residuals = list(static.unknowns), list(static.residuals.values())
        self.anchor = Program(graph, static.parameters, list(static.unknowns.values())).on_host(
            values
        )
        self._columns = np.zeros(0, int)
        self._square_nodes = np.zeros(0, int), np.zeros((0, 0), int)
        self.free: list[str] = []  # the unknowns that the equations leave where they are
        self.weak: list[str] = []  # those that can move far while the residuals barely do
        if not (unknowns and residuals):
            return
        nodes = np.zeros((len(residuals), len(unknowns)), int)
        for row, slopes in zip(nodes, gradients(graph, residuals, unknowns), strict=True):
            row[list(slopes)] = list(slopes.values())
        inputs = [*static.parameters, *unknowns]
        self._incidence = nodes != 0
        self._program = ArrayProgram(graph, inputs, [residuals, nodes])
        self._held = left_free(
            partial(self._equations, values),
            self.anchor,
            self._incidence,
            exogenous(system.model, [x.name for x in unknowns]),
        )
        self.anchor = self._search(values)

        jacobian = self._program.on_host(np.concatenate([values, self.anchor]))[1]
        scaled = _scaled(jacobian, self.anchor)
        rows, self._columns = _independent(scaled)
        if self._held.any() and len((block := _independent(scaled * ~self._held))[0]) == len(rows):
            rows, self._columns = block
        self.weak = [unknowns[i].name for i in _weak(scaled)]
        self.free = [x.name for i, x in enumerate(unknowns) if i not in self._columns]
        self._square_nodes = np.array(residuals)[rows], nodes[np.ix_(rows, self._columns)]
        self._square = ArrayProgram(graph, inputs, self._square_nodes)

    def tables(self, graph: Graph, inputs: Sequence[Symbol]) -> dict[str, np.ndarray]:
        """For kernel/steady.h, whose `inputs` are the parameters and then the unknowns."""
        residuals, jacobian = self._square_nodes
        rows, columns = np.nonzero(jacobian)
        return {
            "steady.unknowns": len(inputs) - len(self.anchor) + self._columns,
            "steady.rows": rows,
            "steady.columns": columns,
            **listing("steady", graph, inputs, [*residuals, *jacobian[rows, columns]]),
        }

    def _equations(self, values: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, jacobian = self._program.on_host(np.concatenate([values, x]))
        return residuals, jacobian

    def _search(self, values: np.ndarray) -> np.ndarray:
        return search(partial(self._equations, values), self.anchor, self._incidence, self._held)

    def on_host(self, values: np.ndarray) -> np.ndarray:
        """The program inputs: `values`, then the unknowns."""
        return np.concatenate([values, self._search(values) if len(self._columns) else self.anchor])

    def __call__(self, values: Array) -> Array:
        if not len(self._columns):
            return jnp.concatenate([values, self.anchor])
        return self._inputs(values, _root(self, values))

    def _inputs(self, values: Array, x: Array) -> Array:
        return jnp.concatenate([values, jnp.asarray(self.anchor).at[self._columns].set(x)])

    def _newton(self, values: Array) -> Array:
        anchor = self.anchor[self._columns]
        scale = np.abs(anchor) + 0.01

        def unfinished(carry: tuple[Array, ...]) -> Array:
            count, _, step, length = carry
            moving = jnp.max(jnp.abs(length * step) / scale) > STEP_TOLERANCE
            return (count == 0) | ((count < MAX_EVALUATIONS) & moving)

        def attempt(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            """Accept a trial point if its own Newton step is not much longer; else halve."""
            count, x, step, length = carry
            trial = x + length * step
            residuals, jacobian = self._square(self._inputs(values, trial))
            following = -jnp.linalg.solve(jacobian, residuals)
            norm, before = jnp.linalg.norm(following / scale), jnp.linalg.norm(step / scale)
            accept = (count == 0) | (norm < 1.5 * before)
            return (
                count + 1,
                jnp.where(accept, trial, x),
                jnp.where(accept, following, step),
                jnp.where(accept, 1.0, 0.5 * length),
            )

        start: tuple[Any, ...] = (jnp.int32(0), anchor, 0 * anchor, jnp.ones(()))
        _, x, step, length = lax.while_loop(unfinished, attempt, start)
        return x + length * step


def lone_equations(model: Model) -> Iterator[tuple[int, list[Symbol]]]:
    """The dynamic equations that hold one variable alone, each with that variable's symbols."""
    for label, node in model.equations.items():
        used = [x for x in model.graph.symbols(node) if x.kind in ("variable", "steady")]
        if label not in model.static_equations and len({x.name for x in used}) == 1:
            yield node, used


def exogenous(model: Model, names: Sequence[str]) -> np.ndarray:
    """Which of these variables have an equation to themselves that does not look ahead."""
    alone = {used[0].name for _, used in lone_equations(model) if all(x.shift <= 0 for x in used)}
    return np.array([name in alone for name in names], bool)


def _scaled(jacobian: np.ndarray, x: np.ndarray) -> np.ndarray:
    jacobian = np.nan_to_num(jacobian * (np.abs(x) + 0.01), posinf=0, neginf=0)
    size = np.abs(jacobian).max(axis=1, keepdims=True)
    return jacobian / np.where(size > 1e-12, size, np.inf)


def _weak(jacobian: np.ndarray) -> np.ndarray:
    """The columns that take part in a direction along which the residuals barely change."""
    _, values, vectors = np.linalg.svd(jacobian)
    flat = vectors[np.sum(values > VANISHING) :]
    return np.flatnonzero(np.linalg.norm(flat, axis=0) > 1e-3)


def _independent(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of a largest regular square block."""
    triangle, columns = scipy.linalg.qr(jacobian, mode="r", pivoting=True)
    columns = np.sort(columns[: np.sum(np.abs(np.diag(triangle)) > 1e-11)])
    if not len(columns):
        return columns, columns
    rows = scipy.linalg.qr(jacobian[:, columns].T, mode="r", pivoting=True)[1]
    return np.sort(rows[: len(columns)]), columns


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(steady: SteadyState, values: Array) -> Array:
    return steady._newton(values)


@_root.defjvp
def _root_jvp(
    steady: SteadyState, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    x = _root(steady, *primals)

    def residuals(values: Array) -> list[Array]:
        return steady._square(steady._inputs(values, x))

    (_, jacobian), (change, _) = jax.jvp(residuals, primals, tangents)
    inverse = jnp.linalg.inv(jacobian)
    return x, -jnp.where(jnp.isfinite(inverse), inverse, 0.0) @ change
