"""The likelihood, prior and gradient at the start values."""

from typing import Any

import jax
import numpy as np

from estim.bayes.posterior import Posterior
from estim.bayes.priors import log_density
from estim.config.methods import Gmm
from estim.errors import ConfigError, ModelError
from estim.model.space import Space
from estim.run.likelihood_methods import check_start
from estim.run.moment_methods import evaluate_moments
from estim.run.moment_problem import build
from estim.run.problem import Problem
from estim.solve.status import Status


def evaluate_any(problem: Problem) -> dict[str, Any]:
    """For a moment method: its objective and moments, and the likelihood too if there is one."""
    method = problem._document.config.method
    if not isinstance(method, Gmm):
        return evaluate(problem)
    values = evaluate_moments(build(problem, method))
    try:
        return evaluate(problem) | values
    except (ModelError, ConfigError):
        return dict.fromkeys(("log_likelihood", "log_prior", "gradient", "observations")) | values


def evaluate(problem: Problem) -> dict[str, Any]:
    given, names = problem._posterior, list(problem.start)
    # Without bounds or priors, the density is the likelihood, and u the distance from the start.
    none = np.full(len(names), np.inf)
    space = Space(problem.model, names, -none, none, np.ones(len(names)))
    flat = Posterior(given.likelihood, space, [None] * len(names), [], given.arguments.data)
    point = flat.at(np.zeros(len(names)), jacobian=False)
    check_start(problem, Status(int(point.status)))
    prior, slopes = jax.jit(jax.value_and_grad(log_density))(space.start, given.arguments.priors)
    return {
        "log_likelihood": float(point.log_likelihood),
        "log_prior": float(prior),
        "gradient": dict(zip(names, (point.gradient + np.asarray(slopes)).tolist(), strict=True)),
        "observations": len(problem._sample.observations),
    }
