"""The restricted likelihood from V itself, which is written out from a covariance file and a table of records."""

import numpy as np
from scipy import linalg
from scipy.special import eval_legendre


def basis(file, time, terms):
    given = file["basis"]
    if given["kind"] == "wilmink":
        return np.column_stack([time**0, time, np.exp(-given["decay"] * time)])[:, :terms]
    if given["kind"] == "spline":
        hats = [np.interp(time, given["knots"], row) for row in np.eye(len(given["knots"]))]
        return np.column_stack(hats if terms > 1 else [time**0])
    low, high = given["range"]
    x = 2 * (time - low) / (high - low) - 1
    return np.column_stack([np.sqrt(2 * j + 1) * eval_legendre(j, x) for j in range(terms)])


def correlation(given, s, t):
    rho, theta, kappa, lag = given.get("rho"), given.get("theta"), given.get("kappa"), np.abs(s - t)
    with np.errstate(all="ignore"):
        plain = {
            "compound_symmetry": lambda: rho + 0 * lag,
            "autoregressive": lambda: rho**lag,
            "exponential": lambda: np.exp(-theta * lag),
            "gaussian": lambda: np.exp(-theta * lag**2),
            "cauchy": lambda: 1 / (1 + theta * lag**2),
            "hyperbolic_cosine": lambda: 1 / np.cosh(np.pi * theta * lag / 2),
            "uniform": lambda: np.sin(theta * lag) / (theta * lag),
            "triangular": lambda: 2 * (1 - np.cos(theta * lag)) / (theta * lag) ** 2,
            "damped_exponential": lambda: np.exp(-theta * lag**kappa),
            "antedependence": lambda: rho ** np.abs((s**kappa - t**kappa) / kappa),
        }[given["correlation"]]()
    share = given.get("share", 0)
    return share + (1 - share) * np.where(lag == 0, 1, plain)


def variance_function(file, given, time):
    if given is None:
        return np.ones(len(time))
    if "starts" in given:
        value = np.array([given["values"][sum(day >= s for s in given["starts"][1:])] for day in time])
    else:
        low, high = file["basis"]["range"]
        value = sum(c * (2 * (time - low) / (high - low) - 1) ** n for n, c in enumerate(given["polynomial"]))
    undo = {
        "variance": lambda v: v,
        "sd": np.square,
        "log_variance": np.exp,
        "log_sd": lambda v: np.exp(2 * v),
    }
    return undo[given["scale"]](value)


def deviation(file, rows, part, term=None):
    logarithm = np.zeros(rows.height)
    for scale in file.get("scale", []):
        if scale["part"] == part and scale.get("term", term) == term:
            if "by" in scale:
                logarithm += [scale["levels"].get(str(level), 0) for level in rows[scale["by"]]]
            else:
                logarithm += scale["slope"] * (rows[scale["covariate"]].to_numpy() - scale["centre"])
    return np.exp(logarithm / 2)


def covariance(file, rows, relationship, random_effects=()):
    """`rows` has one observation to a row, with its `trait` as a position. `relationship` is theirs."""
    time, trait = rows["dim"].to_numpy().astype(float), rows["trait"].to_numpy()
    lactation = np.searchsorted(file["lactations"][:-1], rows["lactation"].to_numpy())

    def same(*names):
        keys = rows.select(names).hash_rows().to_numpy()
        known = np.all([rows[name].is_not_null().to_numpy() for name in names], axis=0)
        return (keys[:, None] == keys) & known

    def regression(given, part, curve):
        terms, matrix = given["terms"], np.array(given["matrix"])
        z = np.zeros((rows.height, len(matrix)))
        for j, column in enumerate(basis(file, time, terms).T):
            z[np.arange(rows.height), curve * terms + j] = column * deviation(file, rows, part, j)
        return z @ matrix @ z.T

    total = np.zeros((rows.height, rows.height))
    for part, ties in (("genetic", relationship), ("permanent", same("animal"))):
        if part in file:
            total += ties * regression(file[part], part, lactation * len(file["traits"]) + trait)
    for effect in random_effects:
        given, ties = file["random"][effect["name"]], same(*effect["by"])
        if "series" in effect:
            when = rows[effect["series"]].to_physical().to_numpy()
            ties = ties * given["rho"] ** np.abs(when[:, None] - when)
        total += ties * regression(given, None, trait)
    if given := file.get("within_cow"):
        sd = np.sqrt(variance_function(file, given.get("variance"), time)) * deviation(
            file, rows, "within_cow"
        )
        ties = same("animal", "lactation") * correlation(given, time[:, None], time)
        total += ties * np.outer(sd, sd) * np.array(given["matrix"])[np.ix_(trait, trait)]
    sd = np.sqrt(variance_function(file, file.get("residual_variance"), time) / rows["weight"].to_numpy())
    sd *= deviation(file, rows, "residual")
    for given in file["residual"]:
        low, high = given.get("dim", (-np.inf, np.inf))
        own = sd * (low <= time) * (time <= high)
        if "lactation" in given:
            own *= lactation == file["lactations"].index(given["lactation"])
        total += (
            same("animal", "lactation", "dim")
            * np.outer(own, own)
            * np.array(given["matrix"])[np.ix_(trait, trait)]
        )
    return total


def projection(v, x):
    inverse = np.linalg.inv(v)
    return inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)


def log_likelihood(v, x, y):
    """X has full rank."""
    root = linalg.cholesky(v, lower=True)
    y, x = (linalg.solve_triangular(root, own, lower=True) for own in (y, x))
    left = y - x @ np.linalg.lstsq(x, y)[0]
    determinants = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(x.T @ x)[1]
    return -((len(y) - x.shape[1]) * np.log(2 * np.pi) + determinants + left @ left) / 2


def wald(v, x, y, tested, cluster):
    """Return the model-based and the sandwich χ² for the hypothesis that the `tested` coefficients are zero."""
    inverse = np.linalg.inv(v)
    bread = np.linalg.inv(x.T @ inverse @ x)
    beta = bread @ x.T @ inverse @ y
    meat = np.zeros_like(bread)
    for own in (cluster == name for name in np.unique(cluster)):
        score = x[own].T @ np.linalg.solve(v[np.ix_(own, own)], (y - x @ beta)[own])
        meat += np.outer(score, score)
    return [
        beta[tested] @ np.linalg.solve(c[np.ix_(tested, tested)], beta[tested])
        for c in (bread, bread @ meat @ bread)
    ]
