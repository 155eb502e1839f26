"""Lists of pairs of traits."""

import pytest

from zeroest_cli import InputError
from zeroest_cli.formats.pairs import read_pairs

TRAITS = ["a", "b", "body mass", "c d", "e"]


def read(folder, text):
    (folder / "pairs").write_text(text)
    return read_pairs(str(folder / "pairs"), TRAITS)


@pytest.mark.parametrize(
    "text",
    [
        "a\tb\nb\tbody mass\n",
        "# Wanted\ntrait1,trait2\n\na,b,\nb,body mass,\nb,a,\n",
        '"";"x";"y"\r\n"1";"a";"b"\r\n"2";"b";"body mass"\r\n',
        "trait1\ttrait2\trg\na\tb\t1\nb\tbody mass\t0.5\n",
        'a  b\nb "body mass"',
    ],
)
def test_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text) == [("a", "b"), ("b", "body mass")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b\na\tbody mas\n", "line 2 names 'body mas'.*include 'body mass'"),
        ("A B\na e\n", "line 1 names 'A'"),
        ("a c\na b\n", "line 1 names 'c'"),
        ("a b\nx y\n", "line 2 names 'x'"),
        ("a a\n", "with itself.*--by"),
        ("a\nb\n", "line 1 is not a pair"),
        ("a b e\n", "line 1 is not a pair"),
        ("x y\n", "no line names two of the traits"),
    ],
)
def test_what_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
