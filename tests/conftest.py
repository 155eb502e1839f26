import gc
import shutil

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.gwas import GwasData, regress
from tests.support import EXAMPLE, Data, read_rows

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# As in the command: the runs make many objects and few cycles, so looking for them often is wasted.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A study of 301 with a panel of 1,300, of which 300 are held out."""
    return Data.simulate(
        tmp_path_factory.mktemp("small"), samples=301, ref_samples=1300, variants=700, traits=2
    )


@pytest.fixture(scope="session")
def baseline(small):
    return small.estimate()


@pytest.fixture(scope="session")
def gwas(tmp_path_factory):
    """Two traits' GWAS in the same 2,000 people, with a panel of 500."""
    plan = {"samples": 2000, "ref_samples": 500, "variants": 2000, "traits": 2}
    data = Data.simulate(tmp_path_factory.mktemp("gwas"), **plan)
    study, covariates = data.study(), np.array(read_rows(f"{data.prefix}.covar")[1:])[:, 2:]
    columns = np.c_[
        covariates[:, :2].astype(float), covariates[:, 2:] == np.unique(covariates[:, 2])
    ]
    traits = data.traits() - columns @ np.linalg.lstsq(columns, data.traits(), rcond=None)[0]
    return GwasData(study, f"{data.prefix}.ref", list(regress(study, traits)))


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(EXAMPLE.parent, tmp_path / "example_data")
    return tmp_path
