"""The usual densities of returns, and those of ranges."""

import functools
import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from stvol.models import two_piece
from stvol.models.distribution import Distribution
from stvol.models.parameters import Scalar, param

Size = int | tuple[int, ...]


class Normal(Distribution):
    r"""The standard normal density, which is the default for returns.

    $$
    f(z) = \frac{1}{\sqrt{2 \pi}} \exp(-z^2 / 2)
    $$

    It gives the Gaussian quasi-likelihood: if the mean and the variance are right, their estimates
    are consistent even where the density is wrong, and the robust standard errors hold. Its tails
    are too thin for the value-at-risk of most returns. It has no parameter.

    References:
        Bollerslev and Wooldridge (1992), Quasi-maximum likelihood estimation and inference in
        dynamic models with time-varying covariances, Econometric Reviews.

    Examples:
        >>> import stvol as sv
        >>> round(float(sv.Normal().quantile(0.01)), 2)
        -2.33
    """

    symmetric: ClassVar[bool] = True
    _smooth: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        return -0.5 * z**2 - 0.5 * math.log(2 * math.pi)

    def nodes(self) -> tuple[Scalar, Scalar]:
        return _normal_nodes()

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return _special().ndtri(probability)

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.standard_normal(size)


class StudentT(Distribution):
    r"""Student's t density, scaled to unit variance.

    $$
    f(z) = \frac{\Gamma((\nu + 1) / 2)}{\Gamma(\nu / 2) \sqrt{\pi (\nu - 2)}}
    \left(1 + \frac{z^2}{\nu - 2}\right)^{-(\nu + 1) / 2}
    $$

    It is the usual choice for heavy tails. Moments exist below the order $\nu$, and for $\nu > 4$
    the kurtosis is $3 + 6 / (\nu - 4)$. It tends to the normal as $\nu$ grows.

    Args:
        nu: the degrees of freedom, from 2.05 to 500. Fewer mean heavier tails. Default 7.0.

    References:
        Bollerslev (1987), A conditionally heteroskedastic time series model for speculative prices
        and rates of return, Review of Economics and Statistics.

    Examples:
        >>> import stvol as sv
        >>> sv.Model(sv.GJR(), dist=sv.StudentT()).name
        'GJR + StudentT'
        >>> [round(float(sv.StudentT(nu=nu).quantile(0.001)), 2) for nu in (4, 8, 500)]
        [-5.07, -3.9, -3.1]
    """

    nu: Scalar = param(7.0, lower=2.05, upper=500.0)

    symmetric: ClassVar[bool] = True
    _smooth: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        return _log_t(z, self.nu)

    @property
    def moment_limit(self) -> Scalar:
        return self.nu

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return _t_quantile(probability, self.nu)

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.standard_t(self.nu, size) * np.sqrt(1 - 2 / self.nu)


class SkewT(Distribution):
    r"""The skewed t density of Hansen (1994), with mean 0 and variance 1.

    With $\lambda$ for `skew`, and $g$ the density of `StudentT` with $\nu$ degrees of freedom,

    $$
    f(z) = b \, g\left(\frac{b z + a}{1 + \lambda \, \text{sign}(b z + a)}\right)
    $$

    $$
    a = 4 \lambda g(0) \frac{\nu - 2}{\nu - 1}, \qquad b^2 = 1 + 3 \lambda^2 - a^2
    $$

    Use it where one tail is longer than the other, as the left one of a stock index is. It is
    `StudentT` at $\lambda = 0$, and has moments below the order $\nu$. The standardised skewed t of
    Fernández and Steel is the same density, with $\lambda = (\xi^2 - 1) / (\xi^2 + 1)$ for their
    $\xi$.

    Args:
        nu: the degrees of freedom, from 2.05 to 500. Fewer mean heavier tails. Default 7.0.
        skew: the asymmetry, from -0.995 to 0.995. Negative lengthens the left tail. Default 0.0.

    References:
        Hansen (1994), Autoregressive conditional density estimation, International Economic Review.

    Examples:
        >>> import stvol as sv
        >>> density = sv.SkewT(nu=6, skew=-0.2)
        >>> [round(float(density.quantile(p)), 2) for p in (0.01, 0.99)]
        [-2.88, 2.21]
    """

    nu: Scalar = param(7.0, lower=2.05, upper=500.0)
    skew: Scalar = param(0.0, lower=-0.995, upper=0.995, null=0.0)

    _smooth: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        a = 4 * self.skew * jnp.exp(_log_t(0.0, self.nu)) * (self.nu - 2) / (self.nu - 1)
        return two_piece.log_density(functools.partial(_log_t, nu=self.nu), z, self.skew, a)

    @property
    def moment_limit(self) -> Scalar:
        return self.nu

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        symmetric = StudentT(nu=self.nu).quantile
        return two_piece.quantile(symmetric, probability, self.skew, self._mean())

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        symmetric = StudentT(nu=self.nu).sample(rng, size)
        return two_piece.sample(symmetric, rng, self.skew, self._mean())

    def _mean(self) -> float:
        """The mean before standardising."""
        nu = float(self.nu)
        ratio = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2))
        return 4 * self.skew * ratio * math.sqrt((nu - 2) / math.pi) / (nu - 1)


class GED(Distribution):
    r"""The generalised error density, scaled to unit variance.

    $$
    f(z) = \frac{\nu}{2 c \, \Gamma(1 / \nu)} \exp(-|z / c|^\nu), \qquad
    c^2 = \frac{\Gamma(1 / \nu)}{\Gamma(3 / \nu)}
    $$

    It is normal at $\nu = 2$, and tends to the Laplace density as $\nu$ falls to 1. Below 2 it has
    a sharper peak and heavier tails than the normal, yet all of its moments exist. Use it where
    that matters, as it does for `EGARCH`.

    Args:
        nu: the shape, from 1.01 to 20. Lower means heavier tails. Default 1.5.

    References:
        Nelson (1991), Conditional heteroskedasticity in asset returns: a new approach,
        Econometrica.

    Examples:
        >>> import stvol as sv
        >>> [round(float(sv.GED(nu=nu).quantile(0.01)), 2) for nu in (1.2, 2.0)]
        [-2.64, -2.33]
    """

    nu: Scalar = param(1.5, lower=1.01, upper=20.0, null=2.0)

    symmetric: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        log_width = 0.5 * (gammaln(1 / self.nu) - gammaln(3 / self.nu))
        log_size = jnp.log(jnp.where(z == 0, 1.0, jnp.abs(z))) - log_width
        kernel = jnp.where(z == 0, 0.0, jnp.exp(self.nu * log_size))
        return jnp.log(self.nu / 2) - log_width - gammaln(1 / self.nu) - kernel

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        tails = 2 * np.minimum(probability, 1 - probability)
        sizes = self._sizes(_special().gammainccinv(1 / self.nu, tails))
        return np.sign(probability - 0.5) * sizes

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        sizes = self._sizes(rng.standard_gamma(1 / self.nu, size))
        return np.where(rng.random(size) < 0.5, -sizes, sizes)

    def _sizes(self, kernel: np.ndarray) -> np.ndarray:
        width = math.exp(0.5 * (math.lgamma(1 / self.nu) - math.lgamma(3 / self.nu)))
        return width * kernel ** (1 / self.nu)


class UnitExponential(Distribution):
    r"""The exponential density of mean 1, which is the default for ranges.

    $$
    f(z) = \exp(-z), \qquad z \ge 0
    $$

    It gives the quasi-likelihood for ranges: if the equation of the expected range is right, its
    estimates are consistent even where the density is wrong, and the robust standard errors hold.
    Real ranges are far less dispersed, so take `Gamma` or `Weibull` for quantiles or simulation. It
    has no parameter, and accepts a range of zero.

    References:
        Chou (2005), Forecasting financial volatilities with extreme values: the conditional
        autoregressive range (CARR) model, Journal of Money, Credit and Banking.

    Examples:
        >>> import stvol as sv
        >>> sv.Model(sv.CARR()).dist.name
        'UnitExponential'
        >>> round(float(sv.UnitExponential().quantile(0.99)), 2)
        4.61
    """

    is_range: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        return -z

    def nodes(self) -> tuple[Scalar, Scalar]:
        return np.polynomial.laguerre.laggauss(24)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return -np.log1p(-probability)

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.standard_exponential(size)


class Weibull(Distribution):
    r"""The Weibull density of mean 1, for ranges.

    With $k$ for `shape` and $c = \Gamma(1 + 1 / k)$,

    $$
    f(z) = \frac{k}{z} (c z)^k \exp(-(c z)^k), \qquad z > 0
    $$

    It is `UnitExponential` at $k = 1$. Above 1 it has a mode away from zero, as real ranges do. A
    series with a range of zero is refused.

    Args:
        shape: from 0.3 to 15. Higher means less dispersion. Default 2.0.

    References:
        Chou (2005), Forecasting financial volatilities with extreme values: the conditional
        autoregressive range (CARR) model, Journal of Money, Credit and Banking.

    Examples:
        >>> import stvol as sv
        >>> [round(float(sv.Weibull(shape=shape).quantile(0.99)), 2) for shape in (1, 2)]
        [4.61, 2.42]
    """

    shape: Scalar = param(2.0, lower=0.3, upper=15.0, null=1.0)

    is_range: ClassVar[bool] = True
    excludes_zero: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        log_z = jnp.log(z)
        exponent = self.shape * (log_z + gammaln(1 + 1 / self.shape))
        return jnp.log(self.shape) - log_z + exponent - jnp.exp(exponent)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return (-np.log1p(-probability)) ** (1 / self.shape) / math.gamma(1 + 1 / self.shape)


class Gamma(Distribution):
    r"""The gamma density of mean 1, for ranges.

    With $k$ for `shape`,

    $$
    f(z) = \frac{k^k}{\Gamma(k)} z^{k - 1} \exp(-k z), \qquad z > 0
    $$

    Its variance is $1 / k$, and it is `UnitExponential` at $k = 1$. The equation's estimates are
    the same as under that density, and the shape adds the spread that quantiles and simulation
    need. A series with a range of zero is refused.

    Args:
        shape: from 0.3 to 100. Higher means less dispersion. Default 4.0.

    References:
        Engle and Gallo (2006), A multiple indicators model for volatility using intra-daily data,
        Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> [round(float(sv.Gamma(shape=shape).quantile(0.99)), 2) for shape in (1, 4)]
        [4.61, 2.51]
    """

    shape: Scalar = param(4.0, lower=0.3, upper=100.0, null=1.0)

    is_range: ClassVar[bool] = True
    excludes_zero: ClassVar[bool] = True

    def log_density(self, z: Scalar) -> Scalar:
        constant = self.shape * jnp.log(self.shape) - gammaln(self.shape)
        return constant + (self.shape - 1) * jnp.log(z) - self.shape * z

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return _special().gammaincinv(self.shape, probability) / self.shape

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.standard_gamma(self.shape, size) / self.shape


def _log_t(z: Scalar, nu: Scalar) -> Scalar:
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(math.pi * (nu - 2))
    return constant - (nu + 1) / 2 * jnp.log(1 + z**2 * (1 / (nu - 2)))


def _t_quantile(probability: np.ndarray, nu: float) -> np.ndarray:
    return _special().stdtrit(nu, probability) * np.sqrt(1 - 2 / nu)


def _special() -> Any:
    """SciPy's special functions, which take long to import and which a fit does not need."""
    import scipy.special

    return scipy.special


@functools.cache
def _normal_nodes(count: int = 16) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian quadrature for the normal density, with `count` points on each side of zero.

    Gauss-Hermite converges slowly for functions with a kink at zero, such as |z|. This rule treats
    each half line on its own, in the variable u = sqrt|z|. It is exact for polynomials on either
    side, and close for fractional powers. The Stieltjes procedure gives the recurrence of the
    orthogonal polynomials, and the eigenvalues of its matrix are the points (Golub and Welsch).
    """
    u, mass = np.polynomial.legendre.leggauss(200)
    u = 2 * (u + 1)
    mass = mass * u * np.exp(-(u**4) / 2)
    previous, current, link = np.zeros_like(u), np.sqrt(mass / mass.sum()), 0.0
    diagonal, links = [], []
    for _ in range(count):
        diagonal.append(u @ current**2)
        following = (u - diagonal[-1]) * current - link * previous
        link = float(np.linalg.norm(following))
        links.append(link)
        previous, current = current, following / link
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(links[:-1], -1))
    return np.concatenate([-(roots**2), roots**2]), np.tile(vectors[0] ** 2 / 2, 2)
