"""One trait as the estimators see it, and the one place where they are called."""

from abc import ABC, abstractmethod
from dataclasses import replace

from zeroest_cli.estimators.catalogue import Estimator, row_of
from zeroest_cli.estimators.estimate import NO_CONTRAST, Estimate
from zeroest_cli.estimators.paper import bootstrap
from zeroest_cli.estimators.whitened.spectrum import Spectrum


class Problem(ABC):
    """A subclass has an attribute for each of the needs that `table.py` names for its setting."""

    @abstractmethod
    def spectrum(self, estimator: Estimator) -> Spectrum | None:
        """Each estimator has its own, as the passes go on until that estimator has settled."""

    @abstractmethod
    def resampling(self, estimator: Estimator) -> bootstrap.Resampling: ...

    def fit(self, name: str) -> Estimate:
        row = row_of(name)
        if name != row.name:
            return bootstrap.improve(self.fit(row.name), self.resampling(row))
        if "spectrum" not in row.needs:
            return row.function(**{need: getattr(self, need) for need in row.needs})
        spectrum = self.spectrum(row)
        return (
            replace(row.function(spectrum), settled=spectrum.settled) if spectrum else NO_CONTRAST
        )
