"""Evaluating a whole Stan program at chosen points, with its random numbers chosen too."""

import re
import warnings

import numpy as np
import stanli

_NOISE = re.compile(r"normal_rng\(rep_vector\(0, ([^)]*)\), 1\)")


def build(program, data):
    # A warning here means that part of the program fell back to the slow interpreter.
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return stanli.Model(stan_code=program, data=dict(data))


class Probe:
    """A prepared model whose standard normal draws are parameters that a test can set."""

    def __init__(self, prepared, standalone=False):
        self.prepared = prepared
        source, data = prepared.source(standalone), prepared.data(standalone)
        self.model = build(source, data)
        self.n_free = self.model.n_unconstrained
        sizes = []

        def from_parameter(match):
            sizes.append(match[1])
            return f"to_array_1d(probe_{len(sizes)})"

        program = _NOISE.sub(from_parameter, source)
        program = re.sub(
            r"uniform_rng\((rep_vector\(0, [^)]*\)), 1\)", r"to_array_1d(\1 + 0.5)", program
        )
        assert "_rng" not in program
        declared = "".join(f"vector[{size}] probe_{n};\n" for n, size in enumerate(sizes, 1))
        # With no density, a step of almost no length leaves the point where it is.
        program = re.sub(r"\}\nmodel \{.*?\n\}\n", declared + "}\n", program, flags=re.DOTALL)
        self._fixed_noise = build(program, data)
        self.n_noise = self._fixed_noise.n_unconstrained - self.n_free

    def log_density(self, free):
        return self.model.log_prob_grad(free)[0]

    def quantities(self, free, noises=None):
        """Every reported quantity by name, with one value for each row of ``noises``."""
        noises = np.zeros((1, self.n_noise)) if noises is None else noises
        points = np.column_stack([np.tile(free, (len(noises), 1)), noises])
        run = self._fixed_noise.sample(
            chains=len(points),
            parallel_chains=1,
            inits=points,
            warmup=0,
            samples=1,
            max_depth=1,
            step_size=1e-30,
            adapt_engaged=False,
            refresh=0,
        )
        found = {}
        for variable in self.prepared.row_variables:
            found |= dict(zip(self.prepared.row_names(variable), run[variable].T, strict=True))
        arrays = {name: run[name] for name in self.prepared.stan_variables()}
        for output in self.prepared.outputs():
            found[str(output.name)] = arrays[output.variable][:, output.position]
        return found

    def values(self, free):
        return {name: each[0] for name, each in self.quantities(free).items()}

    def log_jacobian(self, free, names, axes=slice(None)):
        """Of the map from the sampler's scale to the named parameters, by finite differences."""
        steps = 1e-5 * np.eye(self.n_free)[axes]
        ends = [(self.values(free + step), self.values(free - step)) for step in steps]
        return np.linalg.slogdet([[(a[n] - b[n]) / 2e-5 for n in names] for a, b in ends])[1]

    def conditional(self, free, names):
        """The exact mean and covariance of the draws, which are affine in the noise."""
        found = self.quantities(free, np.vstack([np.zeros(self.n_noise), np.eye(self.n_noise)]))
        table = np.array([found[name] for name in names])
        slopes = table[:, 1:] - table[:, :1]
        return table[:, 0], slopes @ slopes.T


def at(model, point):
    """A run whose one draw is this unconstrained point."""
    options = {
        "warmup": 0,
        "samples": 1,
        "max_depth": 1,
        "step_size": 1e-30,
        "adapt_engaged": False,
    }
    return model.sample(chains=1, inits=point[None], refresh=0, **options)
