"""An X that is written as a number."""

import numpy as np
import pytest

from tests.support import Plink, codes, message


def mice(folder, numbers, hemizygous, sexed=True, inbred=False, length=1):
    """The last chromosome is `length` times as long as the others. The first 40 mice are male."""
    calls = np.random.default_rng(0).binomial(2, 0.4, (len(numbers), 100, 80))
    calls[-1, :, : 40 * hemizygous] &= 2
    bim = [
        [name, f"v{name}_{k}", 0, 1000 * k * (length if name == numbers[-1] else 1), "A", "G"]
        for name in numbers
        for k in range(1, 101)
    ]
    fam = [["f", k, 0, 0, (1 + k // 40) * sexed, k % 7] for k in range(80)]
    prefix = Plink(np.vstack(calls & 2 if inbred else calls), bim, fam).write(folder / "mice")
    return {"bfile": prefix, "pheno": None, "covar": None}


@pytest.mark.parametrize("last", [19, 20, 21])
def test_males_with_one_copy_give_it_away(small, tmp_path, last):
    study, ledger = small.load(**mice(tmp_path, [1, last - 1, last], hemizygous=True))
    assert len(study.variants) == 200 and "left out as X" in message(ledger, "chromosome_numbers")


@pytest.mark.parametrize(
    ("numbers", "options"),
    [
        ([18, 19, 20], {"hemizygous": True, "sexed": False}),
        ([18, 19, 20], {"hemizygous": True, "inbred": True, "length": 3}),
        ([1, 2, 20], {"hemizygous": False, "sexed": False}),
    ],
)
def test_a_suspicion_gets_a_warning_that_the_flag_settles(small, tmp_path, numbers, options):
    files = mice(tmp_path, numbers, **options)
    study, ledger = small.load(**files)
    assert len(study.variants) == 300
    assert "give --autosome-num 19." in message(ledger, "chromosome_numbers")
    study, ledger = small.load(**files, autosome_num=19)
    assert (len(study.variants), codes(ledger)) == (200, set())


@pytest.mark.parametrize("options", [{}, {"sexed": False}, {"inbred": True}])
def test_twenty_autosomes_get_no_warning(small, tmp_path, options):
    study, ledger = small.load(**mice(tmp_path, [18, 19, 20], False, **options))
    assert (len(study.variants), codes(ledger)) == (300, set())
