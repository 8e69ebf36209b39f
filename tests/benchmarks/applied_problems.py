"""Applied problems for `applied.py`: model fits, designs, controllers, and rough or noisy objectives.

No algorithm was developed on these. Their data are drawn from a fixed seed.
"""

from typing import NamedTuple

import numpy as np

RNG = np.random.default_rng(2718)
T = np.linspace(0, 1, 30)


class Problem(NamedTuple):
    """`noise(value, rng)`, if given, makes what an optimizer sees of the true value."""

    fun: object
    bounds: list
    noise: object = None


def fit(model, truth, bounds, loss=np.square):
    """Return the fit of a model to its own curve at `truth`, with 2% of noise."""
    curve = model(np.array(truth, dtype=float))
    data = curve + 0.02 * curve.std() * RNG.normal(size=curve.shape)
    return Problem(lambda p: float(loss(model(p) - data).sum()), bounds)


def euler(slopes, start, steps, dt):
    states = [start]
    for _ in range(steps):
        states.append(
            [value + dt * slope for value, slope in zip(states[-1], slopes(*states[-1]), strict=True)]
        )
    return np.nan_to_num(np.clip(states, -1e6, 1e6), nan=1e6)


def predator_prey(p):
    a, b, c, d = p.tolist()
    return euler(lambda u, v: (a * u - b * u * v, c * u * v - d * v), [1.0, 0.5], 40, 0.1)


def epidemic(p):
    beta, sigma, gamma, seed = p.tolist()
    slopes = lambda s, e, i: (-beta * s * i, beta * s * i - sigma * e, sigma * e - gamma * i)  # noqa: E731
    return euler(slopes, [1.0, seed, 0.0], 40, 1.0)[:, 2]


def two_compartments(p):
    t = 24 * T + 0.2
    return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t) - (p[0] + p[2]) * np.exp(-p[4] * t)


def impedance(p):
    s = 1j * np.logspace(-1, 4, 20)
    z = p[0] + p[1] / (1 + (s * 10 ** p[2]) ** p[3]) + p[4] / (1 + (s * 10 ** p[5]) ** p[6])
    return np.concatenate([z.real, z.imag])


def lorentzians(p):
    return p[6] + sum(p[k] / (1 + ((T - p[k + 1]) / p[k + 2]) ** 2) for k in (0, 3))


def pid(p):
    """The time-weighted error and the effort of a controller of three lags, after a step."""
    kp, ki, kd = p.tolist()
    a = b = y = integral = cost = 0.0
    for step in range(80):
        u = min(max(kp * (1 - y) + ki * integral - kd * (b - y), -5), 5)
        a, b, y, integral = a + 0.2 * (u - a), b + 0.2 * (a - b), y + 0.2 * (b - y), integral + 0.2 * (1 - y)
        cost += step * abs(1 - y) + 0.05 * u * u
    return cost


PLANT, INPUTS = RNG.normal(size=(4, 4)), RNG.normal(size=(4, 2))


def pole_placement(k):
    return float(np.linalg.eigvals(PLANT - INPUTS @ k.reshape(2, 4)).real.max() + 0.05 * k @ k)


def swing_up(torques):
    angle = speed = 0.0
    for torque in np.repeat(torques, 3).tolist():
        speed += 0.2 * (torque - np.sin(angle))
        angle += 0.2 * speed
    return float(10 * (1 + np.cos(angle)) + speed**2 + 0.1 * torques @ torques)


def distances(points):
    i, j = np.triu_indices(len(points), 1)
    return np.linalg.norm(points[i] - points[j], axis=1) + 1e-9


def morse_cluster(x):
    bond = np.exp(4 * (1 - distances(x.reshape(-1, 3))))
    return float((bond * (bond - 2)).sum())


def thomson(angles):
    theta, phi = angles.reshape(2, -1)
    points = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return float((1 / distances(points)).sum())


CORNERS = np.array([[0.0, 0], [0, 1], [1, 0]])
TOWNS, FEATURES = RNG.random((25, 2)), RNG.normal(size=(60, 10)) @ RNG.normal(size=(10, 10))
LABELS = np.sign(FEATURES @ RNG.normal(size=10) + 4 * RNG.normal(size=60))
RETURNS = RNG.normal(0.05, 0.2, (80, 7)) + RNG.normal(0, 0.1, (80, 1))


def facilities(x):
    return float(np.linalg.norm(TOWNS[:, None] - x.reshape(-1, 2), axis=2).min(axis=1).sum())


def side_lobes(gaps):
    places, angles = np.cumsum(gaps) - gaps[0] / 2, np.linspace(0.2, 1, 60)
    return float(np.abs(np.cos(2 * np.pi * np.outer(angles, places)).mean(axis=1)).max())


def low_pass(taps):
    w = np.concatenate([np.linspace(0, 1, 20), np.linspace(1.6, np.pi, 30)])
    return float(np.abs(np.cos(np.outer(w, np.arange(len(taps)))) @ taps - (w <= 1)).max())


def coating(thicknesses):
    """The mean reflectance of glass under layers of two materials in turn."""
    wavelengths, admittance = np.linspace(450, 700, 12), 1.52 + 0j
    for k, thickness in enumerate(thicknesses):
        index = (2.3, 1.38)[k % 2]
        turn = 1j * np.tan(2 * np.pi * index * thickness / wavelengths)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return float(np.mean(np.abs((1 - admittance) / (1 + admittance)) ** 2))


def brachistochrone(depths):
    y = np.concatenate([[0], depths, [1]])
    speeds = np.sqrt(2 * 9.81 * y)
    return float((2 * np.hypot(2 / (len(y) - 1), np.diff(y)) / (speeds[1:] + speeds[:-1])).sum())


def shortfall(weights):
    losses = np.sort(-RETURNS @ weights / (weights.sum() + 1e-9))
    return float(losses[-8:].mean() + (weights.sum() - 1) ** 2)


def six_digits(problem):
    return problem._replace(noise=lambda value, _: float(f"{value:.6g}"))


PROBLEMS = {
    "dose response": fit(
        lambda p: p[0] + p[1] / (1 + (p[2] / (100 * T + 0.1)) ** p[3]),
        [5, 80, 22, 2.5],
        [(0, 200)] * 3 + [(0.1, 8)],
    ),
    "two compartments": fit(two_compartments, [8, 0.7, 3, 0.08, 2.5], [(0, 20), (0, 5)] * 2 + [(0, 10)]),
    "impedance": fit(
        impedance, [10, 60, -2.5, 0.9, 150, -0.3, 0.7], [(0, 50), *[(0, 300), (-4, 1), (0.4, 1)] * 2]
    ),
    "spectrum": fit(
        lorentzians, [4, 0.3, 0.05, 2, 0.62, 0.1, 1], [(0, 10), (0, 1), (0.01, 0.3)] * 2 + [(0, 3)]
    ),
    "predator and prey": fit(predator_prey, [1.2, 1.5, 0.9, 1.4], [(0, 4)] * 4),
    "epidemic": fit(epidemic, [0.9, 0.4, 0.2, 0.003], [(0, 2), (0, 1), (0, 1), (0, 0.05)]),
    "robust growth": fit(
        lambda p: p[0] * np.exp(-p[1] * np.exp(-p[2] * T)) + p[3],
        [40, 6, 5, 3],
        [(0, 100), *[(0, 20)] * 3],
        np.abs,
    ),
    "localization": fit(
        lambda p: distances(np.vstack([CORNERS, p.reshape(-1, 2)]))[::2], RNG.random(12), [(0, 1)] * 12
    ),
    "logistic regression": Problem(
        lambda w: float(np.logaddexp(0, -LABELS * (FEATURES @ w)).sum() + 0.01 * w @ w), [(-5, 8)] * 10
    ),
    "PID controller": Problem(pid, [(0, 20), (0, 10), (0, 20)]),
    "pole placement": Problem(pole_placement, [(-6, 6)] * 8),
    "swing-up": Problem(swing_up, [(-0.7, 0.7)] * 14),
    "Morse cluster": Problem(morse_cluster, [(-1.5, 1.5)] * 15),
    "Thomson": Problem(thomson, [(0, np.pi)] * 7 + [(0, 2 * np.pi)] * 7),
    "facilities": Problem(facilities, [(0, 1)] * 8),
    "antenna": Problem(side_lobes, [(0.25, 1)] * 6),
    "low-pass filter": Problem(low_pass, [(-1, 1)] * 9),
    "coating": Problem(coating, [(0, 200)] * 6),
    "brachistochrone": Problem(brachistochrone, [(0.01, 2)] * 20),
    "portfolio": Problem(shortfall, [(0, 1)] * 7),
}
PROBLEMS |= {
    "impedance, six digits": six_digits(PROBLEMS["impedance"]),
    "swing-up, six digits": six_digits(PROBLEMS["swing-up"]),
    "PID, 2% noise": PROBLEMS["PID controller"]._replace(
        noise=lambda value, rng: value * rng.normal(1, 0.02)
    ),
    "logistic, noise": PROBLEMS["logistic regression"]._replace(
        noise=lambda value, rng: rng.normal(value, 0.3)
    ),
}

# The lowest known values, from long searches that were polished. They are stored so that a score does not
# depend on which optimizers run beside it. That of the pole placement is probably not the minimum.
LOWEST = {
    "dose response": 7.13442938499,
    "two compartments": 0.0147520843418,
    "impedance": 71.0546140434,
    "spectrum": 0.00937813097102,
    "predator and prey": 0.0142684584817,
    "epidemic": 0.000142067718034,
    "robust growth": 6.61846393992,
    "localization": 9.70701835855e-05,
    "logistic regression": 15.3896608963,
    "PID controller": 38.5773259068,
    "pole placement": -0.268907628947,
    "swing-up": 0.210819638661,
    "Morse cluster": -9.15973528961,
    "Thomson": 14.452977404,
    "facilities": 3.70002355992,
    "antenna": 0.0851726752727,
    "low-pass filter": 0.0235935377128,
    "coating": 0.000438288141219,
    "brachistochrone": 0.809218465136,
    "portfolio": 0.219205057286,
}
