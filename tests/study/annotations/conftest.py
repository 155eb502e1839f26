import pytest

from tests.support import read_rows


@pytest.fixture(scope="module")
def bim(small):
    return read_rows(f"{small.prefix}.bim")
