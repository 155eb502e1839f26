"""--keep, --remove, --extract and --exclude."""

import pytest

from tests.support import codes, message, write_rows
from zeroest_cli.formats.genotypes.fam import Samples
from zeroest_cli.study.samples.near_misses import near_samples


def listing(folder, stem, spans):
    return [
        write_rows(folder / f"{stem}{a}", [[f"{stem}{k}"] for k in range(a, b)]) for a, b in spans
    ]


def test_a_flags_lists_are_taken_together_and_counted(small, tmp_path, caplog):
    lists = {
        "keep": listing(tmp_path, "S", [(1, 101), (91, 311)]),
        "remove": listing(tmp_path, "S", [(2, 12), (21, 26)]),
        "extract": listing(tmp_path, "v", [(1, 301), (601, 721)]),
        "exclude": listing(tmp_path, "v", [(2, 12), (21, 26)]),
    }
    with caplog.at_level("INFO"):
        study, ledger = small.load(**lists, mac=0)
    assert (len(study.ids), len(study.variants), codes(ledger)) == (286, 385, set())
    counts = [(entry["matched"], entry["rows"]) for entry in ledger.diagnostics["lists"]]
    assert counts[:4] == [(100, 100), (211, 220), (10, 10), (5, 5)] and counts[5] == (100, 120)
    assert "211 of its 220 rows match" in caplog.text and "100 of its 120 entries" in caplog.text


@pytest.mark.parametrize(
    ("theirs", "ours", "near"),
    [
        *((("0", text), ("0", "100000"), True) for text in ("1e+05", "1.00E+05", "100000.0")),
        *((("0", text), ("0", "00750"), True) for text in ("750", "X00750", '="00750"')),
        (("", "1.23457E+11"), ("0", "123456789012"), True),
        (("", "ab.1"), ("f", "AB-01"), True),
        (("", "Zoe\u0308"), ("f", "Zoë"), True),
        (("", "f_a"), ("f", "a"), True),
        (("a", "f"), ("f", "a"), True),
        (("g", "a"), ("f", "a"), True),
        (("g", "twice"), ("f", "twice"), False),
        (("", "1_12"), ("0", "11_2"), False),
        (("", "S10"), ("0", "S100"), False),
        (("", "100"), ("0", "1"), False),
    ],
)
def test_near_misses(theirs, ours, near):
    samples = Samples("fam", [ours[0], "h"], [ours[1], "twice"], [1, 2], ["", ""])
    assert near_samples([theirs], samples, [0]) == ({0: 0} if near else {})


@pytest.mark.parametrize(
    ("flag", "unfit"), [("remove", True), ("keep", False), ("exclude", True), ("extract", False)]
)
def test_a_list_warns_of_near_misses(small, tmp_path, flag, unfit):
    chromosome, _, _, position, *_ = small.study().bim[0]
    stem, odd = (
        ("S", ["s1", "S002"])
        if flag in ("keep", "remove")
        else ("v", ["V2", f"chr{chromosome}:{position}"])
    )
    rows = [[name] for name in (*odd, "nobody", *(f"{stem}{k}" for k in range(10, 60)))]
    _, ledger = small.load(**{flag: write_rows(tmp_path / "list", rows)})
    text = message(ledger, "ids_nearly_match")
    assert ": 2 of its" in text and ("NOT removed" in text) == unfit
    assert ("consent" in text, bool(ledger.warnings[0].caution)) == (flag == "remove", unfit)


def test_one_idle_list_among_several_is_named(small, tmp_path):
    paths = listing(tmp_path, "S", [(1, 200), (900, 910)])
    assert message(small.load(keep=paths)[1], "list_matches_nothing").startswith(paths[1])
