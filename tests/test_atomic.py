import pytest

from zeroest_cli import InputError, ZeroestError
from zeroest_cli.atomic import require_writable, write_together


@pytest.mark.parametrize("name", ["", "..", "é" * 71])
def test_a_prefix_that_cannot_start_a_name(tmp_path, name):
    with pytest.raises(InputError, match="must be the start of file names"):
        require_writable(f"{tmp_path}/{name}")


def test_a_folder_in_the_way_stops_every_file(tmp_path):
    (tmp_path / "o.b").mkdir()
    with pytest.raises(ZeroestError, match=r"o\.b: this is a folder"):
        write_together(f"{tmp_path}/o", {".a": [b"1"], ".b": [b"2"]})
    assert not (tmp_path / "o.a").exists()
