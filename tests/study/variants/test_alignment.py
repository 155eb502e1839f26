import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zeroest_cli.formats.genotypes.bim import VariantsBuilder
from zeroest_cli.study.variants.alignment import NONE, align

COMPLEMENT = str.maketrans("ACGT", "TGCA")


def variants(*records):
    """Each record is 'chromosome ID position first second'."""
    chromosomes, ids, positions, first, second = zip(*(r.split() for r in records), strict=True)
    builder = VariantsBuilder()
    builder.add(chromosomes, ids, np.array(positions, np.int64), first, second)
    return builder.build()


def outcome(study, panel):
    found = align(variants(*study), variants(*panel))
    return [
        None if row == NONE else (row, swap)
        for row, swap in zip(found.row.tolist(), found.swapped.tolist(), strict=True)
    ]


@pytest.mark.parametrize(
    ("study", "panel", "expected"),
    [
        (["1 a 5 A G"], ["chr1 . 5 g a"], [(0, True)]),
        (["1 a 5 A G"], ["1 1:5 5 T C"], [(0, False)]),
        (["1 a 5 A G"], ["1 a 5 A C"], [None]),
        (["1 a 5 A G"], ["2 b 5 A G"], [None]),
        (["1 a 5 D d"], ["1 a 5 d D"], [(0, True)]),
        (["1 a 5 1 2"], ["1 a 5 2 1"], [(0, True)]),
        (["1 a 5 A G"], ["1 a 5 0 A"], [(0, True)]),
        (["1 a 5 A G"], ["1 a 5 0 G"], [(0, False)]),
        (["1 a 5 A G"], ["1 a 5 0 0"], [None]),
        (["1 . 0 A G"], ["1 . 0 A G"], [None]),
        (["1 . 5 A G"], ["1 . 6 A G"], [None]),
        (["1 a 0 A G", "1 b 0 A G"], ["1 b 0 A G", "1 a 0 A G"], [(1, False), (0, False)]),
        # Another build, in which a wrong variant happens to land on the position.
        (["1 a 5 A G", "1 b 9 A G"], ["1 a 9 A G", "1 b 13 A G"], [(0, False), (1, False)]),
        # A split multi-allelic site that shares one ID.
        (["1 a 5 C A", "1 a 5 G A"], ["1 a 5 A G", "1 a 5 C A"], [(1, False), (0, True)]),
        # An insertion and a deletion have the same letters. Only their IDs tell them apart.
        (["1 . 5 AT A"], ["1 . 5 AT A", "1 . 5 A AT"], [None]),
        (["1 ins 5 AT A"], ["1 del 5 AT A", "1 ins 5 A AT"], [(1, True)]),
        # A/T variants stay only if the others show that the strands agree.
        (["1 a 5 A T", "1 b 6 A G"], ["1 a 5 T A", "1 b 6 A G"], [(0, True), (1, False)]),
        (["1 a 5 A T", "1 b 6 A G"], ["1 a 5 T A", "1 b 6 T C"], [None, (1, False)]),
        (["1 a 5 C G"], ["1 a 5 C G"], [None]),
    ],
)
def test_cases(study, panel, expected):
    assert outcome(study, panel) == expected


ALLELES = st.sampled_from(["A", "C", "G", "T", "AT", "0", "a"])
RECORDS = st.lists(
    st.tuples(
        st.sampled_from(["1", "chr1", "2"]),
        st.sampled_from("ab."),
        st.sampled_from("012"),
        ALLELES,
        ALLELES,
    ),
    min_size=1,
    max_size=6,
)


@given(RECORDS, RECORDS)
def test_a_match_is_one_to_one_and_agrees_in_site_and_alleles(study, panel):
    found = outcome(map(" ".join, study), map(" ".join, panel))
    rows = [match[0] for match in found if match]
    assert len(rows) == len(set(rows))
    for own, (row, swapped) in (
        (own, match) for own, match in zip(study, found, strict=True) if match
    ):
        other = panel[row]
        assert own[1] == other[1] != "." or (own[0][-1], own[2]) == (other[0][-1], other[2])
        theirs = [allele.upper() for allele in other[3:]][:: -1 if swapped else 1]
        strands = [
            [allele.upper().translate(table) for allele in own[3:]] for table in ({}, COMPLEMENT)
        ]
        assert any(
            all(b in (a, "0") for a, b in zip(strand, theirs, strict=True)) for strand in strands
        )


@given(
    st.lists(
        st.tuples(st.sampled_from(["AG", "CT", "CA", "GT"]), st.booleans(), st.booleans()),
        min_size=1,
        max_size=8,
    ),
    st.randoms(),
)
def test_a_scrambled_copy_aligns_back(records, random):
    order = random.sample(range(len(records)), len(records))
    study = [f"1 v{j} {j + 1} {' '.join(pair)}" for j, (pair, _, _) in enumerate(records)]
    bent = [
        (pair[:: -1 if swap else 1]).translate(COMPLEMENT if flip else {})
        for pair, swap, flip in records
    ]
    panel = [f"chr1 . {j + 1} {' '.join(bent[j].lower())}" for j in order]
    assert outcome(study, panel) == [
        (order.index(j), swap) for j, (_, swap, _) in enumerate(records)
    ]
