"""Unconstrained models of 1e3 to 1e6 variables, each written once for JAX and PyTorch.

A model takes `xp`, which is either library's namespace, and a seeded generator. It returns a
function of one vector, and the start.
"""

import numpy as np

MODELS = {}


def model(build):
    MODELS[build.__name__] = build
    return build


def softplus(xp, z):
    return xp.logaddexp(z, xp.zeros_like(z))


def correlated(random, samples, features):
    """Features whose covariance has eigenvalues that fall as 1/k, as those of real data do."""
    mixing = np.linalg.qr(random.standard_normal((features, features)))[0]
    return (
        random.standard_normal((samples, features)) / np.arange(1, features + 1) ** 0.5
    ) @ mixing


def picture(side):
    u, v = np.meshgrid(*2 * [np.linspace(-1, 1, side)])
    return 1.0 * (u * u + v * v < 0.4) + 0.5 * (abs(u - 0.4) + abs(v) < 0.5) + 0.2 * u


def total_variation(xp, u, smoothing):
    down, across = u[1:, 1:] - u[:-1, 1:], u[1:, 1:] - u[1:, :-1]
    return xp.sum(xp.sqrt(smoothing**2 + down**2 + across**2))


@model
def repu_network(xp, random, n=2000, samples=400):
    a = xp.asarray(random.standard_normal((samples, n)))
    b = xp.asarray(abs(random.standard_normal(samples)))
    return lambda x: xp.mean((xp.clip(a @ x, 0, None) ** 2.5 - b) ** 2), np.ones(n) / n**0.5


@model
def logistic_regression(xp, random, n=1000, samples=4000):
    a = correlated(random, samples, n)
    labels = np.sign(a @ random.standard_normal(n) + 0.5 * random.standard_normal(samples))
    signed = xp.asarray(-labels[:, None] * a)
    return lambda x: xp.mean(softplus(xp, signed @ x)) + 1e-6 * (x @ x), np.zeros(n)


@model
def softmax_regression(xp, random, features=300, classes=10, samples=2000):
    a = correlated(random, samples, features)
    scores = a @ random.standard_normal((features, classes)) + random.gumbel(
        size=(samples, classes)
    )
    a, chosen = xp.asarray(a), xp.asarray(np.eye(classes)[scores.argmax(axis=1)])

    def f(x):
        z = a @ x.reshape(features, classes)
        return xp.mean(xp.log(xp.sum(xp.exp(z), 1)) - xp.sum(z * chosen, 1)) + 1e-5 * (x @ x)

    return f, np.zeros(features * classes)


@model
def tanh_network(xp, random, inputs=30, width=40, samples=500):
    a = random.standard_normal((samples, inputs))
    target = np.sin(a[:, 0]) + a[:, 1] * a[:, 2] / 2 + 0.1 * random.standard_normal(samples)
    a, target, k = xp.asarray(a), xp.asarray(target), inputs * width

    def f(x):
        hidden = xp.tanh(a @ x[:k].reshape(inputs, width) + x[k : k + width])
        return xp.mean((hidden @ x[k + width :] - target) ** 2) + 1e-3 * (x @ x)

    return f, random.standard_normal(k + 2 * width) / inputs**0.5


@model
def matrix_completion(xp, random, side=1000, rank=5, seen=40_000):
    i, j = random.integers(side, size=(2, seen))
    left, right = random.standard_normal((2, side, rank)) / np.arange(1, rank + 1) ** 0.5
    known = xp.asarray((left[i] * right[j]).sum(1) + 0.05 * random.standard_normal(seen))
    i, j = xp.asarray(i), xp.asarray(j + side)

    def f(x):
        factors = x.reshape(2 * side, rank)
        return xp.sum((xp.sum(factors[i] * factors[j], 1) - known) ** 2) + 0.1 * (x @ x)

    return f, 0.3 * random.standard_normal(2 * side * rank)


@model
def phase_retrieval(xp, random, n=1000, samples=5000):
    a = random.standard_normal((samples, n))
    a, squares = xp.asarray(a), xp.asarray((a @ random.standard_normal(n) / n**0.5) ** 2)
    return lambda x: xp.mean(((a @ x) ** 2 - squares) ** 2), random.standard_normal(n) / n**0.5


@model
def sensor_network(xp, random, sensors=2000, neighbours=8, anchors=20):
    places = random.random((sensors, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    i = np.arange(sensors).repeat(neighbours)
    j = distances.argsort(axis=1)[:, 1 : neighbours + 1].ravel()
    ranges = xp.asarray(distances[i, j] * (1 + 0.01 * random.standard_normal(i.size)))
    i, j, known = xp.asarray(i), xp.asarray(j), xp.asarray(places[:anchors])

    def f(x):
        at = x.reshape(sensors, 2)
        misfit = xp.sqrt(xp.sum((at[i] - at[j]) ** 2, 1) + 1e-8) - ranges
        return xp.sum(misfit**2) + xp.sum((at[:anchors] - known) ** 2)

    return f, (places + 0.005 * random.standard_normal(places.shape)).ravel()


@model
def trend_filter(xp, random, n=20_000):
    t = np.linspace(0, 1, n)
    signal = xp.asarray(np.sin(20 * t * t) + 0.1 * random.standard_t(2, n))

    def f(x):
        bends = x[2:] - 2 * x[1:-1] + x[:-2]
        return xp.sum(xp.sqrt(0.01 + (x - signal) ** 2)) + 1e4 * (bends @ bends)

    return f, np.zeros(n)


@model
def minimal_surface(xp, random, side=200):
    u, v = np.meshgrid(*2 * [np.linspace(0, 1, side)])
    inside = np.pad(np.ones((side - 2, side - 2)), 1)
    rim, edge = (
        xp.asarray(0.5 * np.sin(6 * u) * np.cos(4 * v) * (1 - inside)),
        xp.asarray(1 - inside),
    )

    def f(x):
        height = x.reshape(side, side)
        area = total_variation(xp, height * (1 - edge) + rim, 1 / side) / side
        return area + xp.sum((edge * height) ** 2)

    return f, np.zeros(side * side)


@model
def deblurring(xp, random, side=256):
    frequencies = np.fft.fftfreq(side)[:, None] ** 2 + np.fft.rfftfreq(side) ** 2
    kernel = np.exp(-80 * frequencies)
    seen = np.fft.irfft2(kernel * np.fft.rfft2(picture(side)))
    seen += 0.02 * random.standard_normal(seen.shape)
    kernel, blurred = xp.asarray(kernel), xp.asarray(seen)

    def f(x):
        u = x.reshape(side, side)
        misfit = xp.fft.irfft2(kernel * xp.fft.rfft2(u)) - blurred
        return xp.sum(misfit**2) + 0.01 * total_variation(xp, u, 0.02)

    return f, seen.ravel()


@model
def phase_field(xp, random, side=50):
    def f(x):
        u = x.reshape(side, side, side)
        slopes = sum(xp.sum((u - xp.roll(u, 1, axis)) ** 2) for axis in range(3))
        return slopes + xp.sum((u * u - 1) ** 2)

    return f, 0.1 + 0.5 * random.standard_normal(side**3)


@model
def rosenbrock_pairs(xp, random, n=100_000):
    def f(x):
        return xp.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)

    return f, np.tile([-1.2, 1.0], n // 2) + 0.1 * random.standard_normal(n)


@model
def denoising(xp, random, side=1000):
    noisy = picture(side) + 0.1 * random.standard_normal((side, side))
    seen = xp.asarray(noisy)

    def f(x):
        u = x.reshape(side, side)
        return xp.sum((u - seen) ** 2) + 0.2 * total_variation(xp, u, 0.05)

    return f, noisy.ravel()
