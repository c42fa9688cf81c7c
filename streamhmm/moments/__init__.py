"""The estimator of Kontorovich, Nadler and Weiss, "On learning parametric-output HMMs" (2013)."""

from .accumulator import Accumulator
from .estimators import estimate_stationary, estimate_transitions
from .matrices import density_matrix, posterior_matrix
from .pseudo_likelihood import pseudo_likelihood_stationary, pseudo_likelihood_transitions

__all__ = [
    "Accumulator",
    "density_matrix",
    "estimate_stationary",
    "estimate_transitions",
    "posterior_matrix",
    "pseudo_likelihood_stationary",
    "pseudo_likelihood_transitions",
]
