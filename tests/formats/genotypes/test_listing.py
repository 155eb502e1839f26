"""Holding only the wanted variants and a sample of the rest changes no result."""

import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.genotype_files import exported, values_of, write_vcf
from tests.gwas import write
from tests.support import Plink, codes, message, write_rows
from zeroest_cli import InputError
from zeroest_cli.formats.genotypes import listing, vcf
from zeroest_cli.formats.genotypes.bim import read_bim
from zeroest_cli.formats.genotypes.listing import Lister, ListingPlan, Screened
from zeroest_cli.formats.room import Room
from zeroest_cli.settings import GenotypeFiles
from zeroest_cli.study.opening import Opening, open_cohort

NO_ROOM = Room(200 << 20, 0)


def by_id(wanted):
    return lambda sites: Screened(np.array([name in wanted for name in sites.ids], bool))


@given(
    variants=st.lists(st.tuples(st.sampled_from("123"), st.booleans()), min_size=1, max_size=80),
    batch=st.integers(1, 20),
    most=st.integers(1, 30),
)
def test_the_census_accounts_for_every_variant(monkeypatch, variants, batch, most):
    monkeypatch.setattr(listing, "MOST_UNWANTED", most)
    chromosomes, ids = [name for name, _ in variants], [f"v{k}" for k in range(len(variants))]
    wanted = {name for name, (_, is_wanted) in zip(ids, variants, strict=True) if is_wanted}
    lister, rows = Lister("x", ListingPlan(by_id(wanted))), np.arange(len(ids))
    for start in range(0, len(ids), batch):
        part = slice(start, start + batch)
        lister.add(chromosomes[part], ids[part], rows[part], ids[part], ids[part], None, rows[part])
    held, census, spans = lister.build()
    assert wanted <= set(held.ids) and len(held) <= len(wanted) + most + 3
    assert list(held.ids) == [ids[row] for row in census.place] == [ids[row] for row in spans]
    assert census.is_whole or len(ids) - len(wanted) > most
    for code, name in enumerate(held.chromosome_names):
        on_it = [row for row in rows if chromosomes[row] == name]
        places = [on_it.index(row) for row in census.place[held.chromosome == code]]
        assert list(1 + census.unheld[held.chromosome == code]) == list(
            np.diff([*places, len(on_it)])
        )
    assert census.listed == len(ids)


@pytest.fixture
def thinned(monkeypatch):
    return lambda: monkeypatch.setattr(listing, "MOST_UNWANTED", 20)


def account(study, ledger):
    flows = {noun: vars(flow) for noun, flow in ledger.flows.items()}
    values = [annotation.values.tolist() for annotation in study.annotations]
    return list(study.variants.ids), values, flows, codes(ledger), ledger.diagnostics.get("lists")


@pytest.mark.parametrize("flags", ["chr", "extract", "chr extract exclude"])
def test_a_study_its_panel_and_its_annotations(small, tmp_path, thinned, flags):
    study, members = small.study(), np.random.default_rng(0).random(700) < 0.3
    study.bim[5][3] = study.bim[400][3] = -1
    for row in study.bim[690:]:
        row[0] = "Y"
    for name, rows in {1: slice(352), 2: slice(352, 690), "Y": slice(690, 700)}.items():
        write_rows(tmp_path / f"set.{name}.annot", [["by_chromosome"], *1 * members[rows, None]])
    options = {
        "chr": 2,
        "extract": write_rows(tmp_path / "in", [[f"v{k}"] for k in range(1, 710, 3)]),
        "exclude": write_rows(tmp_path / "out", [["v2"], ["v3"], ["v9"]]),
    }
    annot = [
        write_rows(tmp_path / "thin", [["in_order"], *1 * members[:, None]]),
        write_rows(
            tmp_path / "keyed",
            [["SNP", "keyed"], *([f"v{k + 1}", 1 * members[k]] for k in range(700))],
        ),
        write_rows(tmp_path / "r.bed", [[2, 0, 500_000], [1, 0, 90_000]]),
        tmp_path / "set.",
    ]
    options = {name: options[name] for name in flags.split()} | {"annot": annot}
    options |= {"bfile": study.write(tmp_path / "s"), "ref_bfile": small.files["ref_bfile"]}
    whole = small.load(**options)
    thinned()
    part = small.load(**options)
    assert account(*part) == account(*whole)
    expected = members[[int(name[1:]) - 1 for name in part[0].variants.ids]]
    assert all((part[0].annotations[k].values == expected).all() for k in (0, 1, 3))
    np.testing.assert_array_equal(part[0].frequencies, whole[0].frequencies)


@pytest.mark.parametrize(("column", "change"), [(1, "rs{}".format), (3, lambda at: int(at) + 7)])
def test_a_panel_is_held_by_its_places_or_by_its_ids(small, tmp_path, thinned, column, change):
    thinned()
    panel = small.panel().samples(range(300))
    for row in panel.bim:
        row[column] = change(row[column])
    study, _ = small.load(ref_bfile=panel.write(tmp_path / "p"), chr=2, mac=0)
    assert len(study.variants) == 348


@pytest.mark.parametrize("options", [{"chr": "X"}, {"chr": 1, "include_x": True}])
def test_an_x_that_is_numbered_is_held(small, tmp_path, thinned, options):
    thinned()
    study = small.study()
    study.bim = [[23 if row[0] == "2" else row[0], *row[1:]] for row in study.bim]
    loaded, _ = small.load(bfile=study.write(tmp_path / "s"), mac=0, **options)
    assert len(loaded.variants) == (700 if "include_x" in options else 348)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["pgen", "bgen-1.2", "vcf.gz", "bcf"])
def test_each_format_finds_the_held_variants_again(small, tmp_path, thinned, monkeypatch, form):
    thinned()
    monkeypatch.setattr(vcf, "_BCF_BATCH", 400)
    files = exported(["--bfile", small.prefix], tmp_path / "x", form)
    extract = write_rows(tmp_path / "in", [[f"v{k}"] for k in range(5, 700, 9)])
    study, _ = small.load(**files, extract=extract, mac=0)
    calls, found = small.study().calls[4::9], values_of(study.groups.study.source)
    assert all(
        np.allclose(a, b) or np.allclose(a, 2 - b) for a, b in zip(found, calls, strict=True)
    )


@pytest.mark.slow
def test_one_chromosome_of_a_gwas(gwas, tmp_path, thinned):
    path = write(tmp_path / "g", gwas.tables[0])
    whole = gwas.analyse(path, chr=2)
    thinned()
    part = gwas.analyse(path, chr=2)
    assert (part.row().variants, codes(part)) == (whole.row().variants, codes(whole))
    assert part.row().h2 == pytest.approx(whole.row().h2, abs=0.2 * whole.row().h2_se)
    assert "not in the panel, or left out by a flag" in part.counts["variants"].dropped
    assert part.counts["panel variants"] == whole.counts["panel variants"]


def test_a_near_miss_among_the_sample_is_still_named(small, tmp_path, thinned):
    thinned()
    extract = write_rows(tmp_path / "in", [[f"{'vV'[k > 100]}{k}"] for k in range(1, 701)])
    assert "at least" in message(small.load(extract=extract)[1], "ids_nearly_match")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_unwanted(tmp_path, thinned):
    thinned()
    peaks = []
    for count in 200_000, 400_000:
        (path := tmp_path / "x.bim").write_text(
            "".join(map("1 rs{0} 0 {0} A G\n".format, range(count)))
        )
        tracemalloc.start()
        read_bim(str(path), lister := Lister("x", ListingPlan(by_id({"rs7"}))))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert lister.build().census.listed == 400_000 and peaks[1] < peaks[0] + 10 * 200_000


def test_too_many_variants_or_samples_are_refused_as_they_are_read(tmp_path):
    def opened(**files):
        return open_cohort(GenotypeFiles(**files), Opening(room=NO_ROOM))

    prefix = Plink(np.zeros((1, 1)), [[1, "a", 0, 1, "A", "G"]], [[0, "a", 0, 0, 0, 0]]).write(
        tmp_path / "x"
    )
    (tmp_path / "x.bim").write_text("1 a 0 1 A G\n" * 400_000 + "this line is never reached")
    with pytest.raises(InputError, match=r"x.bim: .* variants or more.* 200 MB.* --extract"):
        opened(bfile=prefix)
    (tmp_path / "x.fam").write_text("0 a 0 0 0 0\n" * 150_000)
    with pytest.raises(InputError, match=r"x.fam: .* samples or more"):
        opened(bfile=prefix)
    path = write_vcf(tmp_path / "v", [], ["a"] * 1_000_000)
    with pytest.raises(InputError, match=r"v: it has [23]\d\d,\d\d\d samples or more"):
        opened(vcf=path)


@pytest.mark.parametrize("line", [b"##\n", b"\n", b"##a=" + b"b" * 300_000 + b"\n"], ids=len)
def test_an_endless_header_is_not_read_a_line_at_a_time(tmp_path, monkeypatch, line):
    monkeypatch.setattr(vcf, "MAX_HEADER_BYTES", 1 << 20)
    reads, read_line = [], vcf._line_in_pieces
    monkeypatch.setattr(vcf, "_line_in_pieces", lambda stream: reads.append(1) or read_line(stream))
    (tmp_path / "x").write_bytes(gzip.compress(b"##\n" + line * ((2 << 20) // len(line))))
    with pytest.raises(InputError, match="within 1 MB"):
        open_cohort(GenotypeFiles(vcf=str(tmp_path / "x")), Opening())
    assert len(reads) < 20
