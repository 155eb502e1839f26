"""The three ways to allow for LD, and all that follows from the choice of --ld."""

from enum import StrEnum

# Rarer variants cannot be told from noise. docs/validation.md has the measurement.
DEFAULT_MAC = 5
# A wider window helps the weights, but only adds noise to the whitening.
WEIGHTS_WINDOW_KB, WHITENING_WINDOW_KB = 1000.0, 500.0


class LdMode(StrEnum):
    WEIGHTED = "weighted"
    BANDED = "banded"
    NONE = "none"

    @property
    def has_weights(self) -> bool:
        """Whether each variant gets a weight, and with it an LD score."""
        return self is LdMode.WEIGHTED

    @property
    def whitens(self) -> bool:
        """Whether the main K is whitened. If not, it is REML's, and the traits are filtered."""
        return self is LdMode.BANDED

    @property
    def default_window_kb(self) -> float:
        return WEIGHTS_WINDOW_KB if self.has_weights else WHITENING_WINDOW_KB

    @property
    def default_mac(self) -> int | None:
        return None if self is LdMode.NONE else DEFAULT_MAC

    def whitening_window_kb(self, given: float) -> float:
        """Beside the weights, --ld-window-kb is theirs, and the whitening keeps to its own."""
        return given if self.whitens else min(given, WHITENING_WINDOW_KB)
