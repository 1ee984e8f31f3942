"""Distance from the delay differences of matched paths.

The estimators of Dumphart, Kuhn, Wittneben and Trösch (arXiv:1902.04350), whose equation numbers
the docstrings give, and nearly unbiased ones for noisy delays. They share these arguments:

differences
    Seconds by which each path from B arrives later than the same path from A. The last axis runs
    over paths, those of all observers together; any other axes run over trials.
std
    Seconds of Gaussian error on a difference: one value, or one per path. At 0 the error-free
    estimate results.
cdf
    For the noisy MLEs, in place of `std`: any error distribution, as in
    `cdf=scipy.stats.laplace(scale=1e-10).cdf`.
observers
    A label per path. Paths with equal labels share a clock offset; without labels all do. The
    offsets come back in the order of the sorted labels.
dimensions
    For the UMVUEs: 2 if all paths lie in one plane with the nodes. The paper's factors remove the
    bias only in three dimensions with one offset. Otherwise the factor comes from the distribution
    that holds there, which is unbiased, but not proven to have the least variance.
where
    Which paths count, for trials with different numbers of paths.
speed
    Propagation speed in metres per second; that of light by default.

Distances are metres, in the shape of the trials. Unusable input raises `InputError`.
"""

from delay_ranging.ranging.estimators.error_free import (
    asynchronous_mle,
    asynchronous_umvue,
    synchronous_mle,
    synchronous_umvue,
)
from delay_ranging.ranging.estimators.moments import (
    ErrorMoments,
    distance_error,
    offset_error,
)
from delay_ranging.ranging.estimators.noisy import (
    noisy_asynchronous_mle,
    noisy_log_likelihood,
    noisy_synchronous_mle,
)
from delay_ranging.ranging.estimators.trials import JointEstimate
from delay_ranging.ranging.estimators.unbiased import (
    noisy_asynchronous_unbiased,
    noisy_synchronous_unbiased,
)

__all__ = [
    "ErrorMoments",
    "JointEstimate",
    "asynchronous_mle",
    "asynchronous_umvue",
    "distance_error",
    "noisy_asynchronous_mle",
    "noisy_asynchronous_unbiased",
    "noisy_log_likelihood",
    "noisy_synchronous_mle",
    "noisy_synchronous_unbiased",
    "offset_error",
    "synchronous_mle",
    "synchronous_umvue",
]
