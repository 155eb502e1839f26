"""A trait with repeated records, households and an interaction, and its true shares."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zeroest_cli.simulation import files
from zeroest_cli.simulation.effects import GeneticValues

# How the variance that is not additive is shared out.
_OTHER_SHARES = {"gxe": 0.3, "household": 0.2, "individual": 0.1, "residual": 0.4}
_HOUSEHOLD_SIZE = 3
_NOISIEST = 2  # The last clinic's residual variance, in those of the first.


@dataclass(frozen=True)
class Visits:
    """Each sample visits each clinic once. `genetic` has the lasting values, then each clinic's."""

    genetic: GeneticValues
    h2: float

    @property
    def shares(self) -> dict[str, float]:
        return {"additive": self.h2} | {k: v * (1 - self.h2) for k, v in _OTHER_SHARES.items()}

    def table(self, rng: np.random.Generator) -> Iterator[bytes]:
        """A generator, so that it runs only after the study's .bed has filled in `genetic`."""
        standard = self.genetic.values / np.sqrt(np.maximum(self.genetic.variance, 1e-30))
        lasting, specific = standard[:, :1], standard[:, 1:]
        samples, clinics = specific.shape
        household = np.sort(rng.integers(0, samples // _HOUSEHOLD_SIZE + 1, samples))
        noise = np.linspace(1, _NOISIEST, clinics)
        parts = {
            "additive": lasting,
            "gxe": specific,
            "household": rng.standard_normal((samples + 1, 1))[household],
            "individual": rng.standard_normal((samples, 1)),
            "residual": np.sqrt(noise / noise.mean()) * rng.standard_normal(specific.shape),
        }
        values = 0.5 * np.arange(clinics) + sum(self.shares[k] ** 0.5 * parts[k] for k in parts)
        yield from files.lines([["FID", "IID", "household", "clinic", "pressure"]])
        yield from files.lines(
            (f"S{k + 1}", f"S{k + 1}", f"H{household[k] + 1}", f"C{clinic + 1}", f"{value:.4f}")
            for (k, clinic), value in np.ndenumerate(values)
        )

    def truth(self) -> Iterator[bytes]:
        yield from files.lines([["trait", "component", "share"]])
        yield from files.lines(("pressure", k, f"{share:g}") for k, share in self.shares.items())
