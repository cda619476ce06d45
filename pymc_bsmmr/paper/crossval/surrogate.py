"""The Gaussian process. This is the only module that imports torch."""

import warnings

import numpy as np
import torch
from botorch.acquisition.analytic import LogExpectedImprovement
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.constraints import GreaterThan
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import GammaPrior

_LEAST_NOISE = 1e-5  # variance, of the standardised loss
_SHORTEST = 0.1  # length scale, in the unit box; what varies faster is the chains' noise


class GaussianProcess:
    """Matérn 5/2, with each point's known noise and a learned one that all points share.

    The latter is for what the standard errors miss, such as a chain that is stuck throughout.
    """

    def __init__(self, points: np.ndarray, loss: np.ndarray, error: np.ndarray) -> None:
        self._centre, self._scale = loss.mean(), max(loss.std(), error.max(), 1e-12)
        values = (loss - self._centre) / self._scale
        noise = np.maximum((error / self._scale) ** 2, _LEAST_NOISE)
        matern = MaternKernel(
            2.5,
            ard_num_dims=points.shape[1],
            lengthscale_prior=GammaPrior(3, 6),
            lengthscale_constraint=GreaterThan(_SHORTEST),
        )
        likelihood = FixedNoiseGaussianLikelihood(
            _tensor(noise), learn_additional_noise=True, noise_prior=GammaPrior(1, 5)
        )
        # The fit draws new starts if it fails; the user's own generator must not notice.
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Data .*is not standardized")
            torch.default_generator.manual_seed(0)
            self._model = SingleTaskGP(
                _tensor(points),
                _tensor(values[:, None]),
                likelihood=likelihood,
                covar_module=ScaleKernel(matern, outputscale_prior=GammaPrior(2, 0.5)),
                outcome_transform=None,
            )
            try:
                fit_gpytorch_mll(ExactMarginalLogLikelihood(self._model.likelihood, self._model))
            except ModelFittingError:
                self._model.eval()  # its start values serve; hours of fits may be at stake
        # The lowest score is partly luck, so improvement counts from the lowest fitted value.
        self._lowest = (self.predict(points)[0].min() - self._centre) / self._scale

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean and standard deviation of the loss."""
        with torch.no_grad():
            posterior = self._model.posterior(_tensor(points[:, None]))
            mean, variance = posterior.mean.numpy().ravel(), posterior.variance.numpy().ravel()
        return self._centre + self._scale * mean, self._scale * np.sqrt(variance)

    def log_expected_improvement(self, points: np.ndarray) -> np.ndarray:
        acquisition = LogExpectedImprovement(self._model, _tensor(self._lowest), maximize=False)
        with torch.no_grad():
            return acquisition(_tensor(points[:, None])).numpy() + np.log(self._scale)


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.as_tensor(values, dtype=torch.float64)
