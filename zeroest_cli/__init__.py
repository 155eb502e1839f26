"""SNP heritability from genotypes, a phenotype and an unlabelled reference panel."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from zeroest_cli.errors import InputError, ZeroestError

if TYPE_CHECKING:
    from zeroest_cli.commands.correlate import estimate_correlation
    from zeroest_cli.commands.estimate import estimate_heritability
    from zeroest_cli.commands.local import estimate_local
    from zeroest_cli.commands.partition import estimate_partition
    from zeroest_cli.commands.power import estimate_power
    from zeroest_cli.commands.predict import predict_values
    from zeroest_cli.commands.signal import estimate_signal
    from zeroest_cli.commands.sumstats import estimate_from_sumstats

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "ZeroestError",
    "__version__",
    "estimate_correlation",
    "estimate_from_sumstats",
    "estimate_heritability",
    "estimate_local",
    "estimate_partition",
    "estimate_power",
    "estimate_signal",
    "predict_values",
]

# Loaded on first use, so that `zeroest --help` does not wait for NumPy.
_HOMES = {
    "estimate_correlation": "correlate",
    "estimate_from_sumstats": "sumstats",
    "estimate_heritability": "estimate",
    "estimate_local": "local",
    "estimate_partition": "partition",
    "estimate_power": "power",
    "estimate_signal": "signal",
    "predict_values": "predict",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"zeroest_cli.commands.{_HOMES[name]}"), name)
