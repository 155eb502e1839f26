"""Long tables on disk."""

import errno
import tempfile

import numpy as np
import pytest

from zeroest_cli import ZeroestError, spool
from zeroest_cli.spool import Spool


@pytest.fixture(autouse=True)
def on_disk(monkeypatch):
    monkeypatch.setattr(spool, "_IN_MEMORY", 100)


def test_rows_come_back_by_key_and_then_as_added():
    keys, rows = np.random.default_rng(0).integers(0, 20, 100).tolist(), Spool()
    for number, key in enumerate(keys):
        rows.add(key, (key, number))
        assert rows[0] == min(zip(keys, range(number + 1), strict=False))
    expected = sorted(zip(keys, range(100), strict=True))
    assert list(zip(rows, rows, strict=True)) == list(zip(expected, expected, strict=True))


def test_a_full_disk_is_explained(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(ZeroestError, match=r"No space left.*Set TMPDIR"):
        Spool().add(0, "x" * 200)
