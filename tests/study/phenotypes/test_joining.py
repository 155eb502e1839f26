"""Several files for one flag, and the choice of columns from them."""

import subprocess

import numpy as np
import pytest

from tests.support import codes, columns, message, read_rows, write_rows
from zeroest_cli import InputError

N = 301
A, B, C = np.random.default_rng(0).normal(size=(3, N)).round(3)


def by_name(entries):
    return {entry.name: entry.values.tolist() for entry in entries}


def test_every_file_of_traits_and_of_covariates_is_used(small, tmp_path):
    rows = read_rows(small.files["covar"])
    first = write_rows(tmp_path / "first", [row[:4] for row in rows])
    second = write_rows(tmp_path / "second", [[row[1], row[4]] for row in rows[:1] + rows[:0:-1]])
    traits = [columns(tmp_path, "a", a=A, b=B), columns(tmp_path, "c", c=C)]
    study, _ = small.load(pheno=traits, covar=[first, second, first])
    assert by_name(study.covariates) == by_name(small.load()[0].covariates)
    assert by_name(study.traits) == {"a": A.tolist(), "b": B.tolist(), "c": C.tolist()}
    assert list(by_name(small.load(pheno=traits, pheno_name="c,a")[0].traits)) == ["c", "a"]
    assert by_name(small.load(pheno=traits, mpheno=3)[0].traits) == {"c": C.tolist()}


def test_columns_with_no_header_are_numbered_on(small, tmp_path):
    rows = read_rows(columns(tmp_path, a=A, b=B))[1:]
    paths = [write_rows(tmp_path / str(k), [[*row[:2], row[k]] for row in rows]) for k in (2, 3)]
    assert by_name(small.load(covar=paths)[0].covariates) == {
        "COVAR1": A.tolist(),
        "COVAR2": B.tolist(),
    }


def test_a_column_in_two_files_may_hold_other_samples_but_not_other_values(small, tmp_path):
    files = {}
    for flag in ("pheno", "covar"):
        header, *rows = read_rows(small.files[flag])
        rows.sort(key=lambda row: row[-1])  # Each part then lacks a category.
        parts = enumerate((rows[:160], rows[150:]))
        files[flag] = [write_rows(tmp_path / f"{flag}{k}", [header, *part]) for k, part in parts]
    joined, whole = small.load(**files)[0], small.load()[0]
    assert by_name(joined.traits + joined.covariates) == by_name(whole.traits + whole.covariates)
    with pytest.raises(InputError, match="also has a column called 'trait1', with another value"):
        small.load(pheno=[small.files["pheno"], columns(tmp_path, trait1=A)])


def test_a_list_of_texts_is_still_a_column(small):
    (site,) = small.load(covar=["a", "b", "c"] * 100 + ["a"])[0].covariates
    assert site.levels == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("wanted", "names"),
    [("PC1-PC3", "PC1 PC2 PC3"), ("x-y,PC{2:3}", "PC2 PC3 x-y"), ("PC3-x-y", "PC3 x-y")],
)
def test_ranges_of_columns(small, tmp_path, wanted, names):
    table = columns(tmp_path, age=A * B, PC1=A, PC2=B, PC3=C, **{"x-y": B * C})
    assert list(by_name(small.load(covar=table, covar_name=wanted)[0].covariates)) == names.split()
    with pytest.raises(InputError, match="no column called 'PC1-PC4'"):
        small.load(covar=table, covar_name="PC1-PC4")


def test_an_oxford_file_says_what_each_column_is(small, tmp_path):
    header, *rows = read_rows(columns(tmp_path, missing=A, site=np.arange(N) % 3, age=B, bmi=C))
    path = write_rows(tmp_path / "x.sample", [["ID_1", "ID_2", *header[2:]], "000DCP", *rows])
    study, _ = small.load(pheno=path, covar=path, mpheno=1)
    assert by_name(study.traits) == {"bmi": C.tolist()}
    assert [covariate.kind for covariate in study.covariates] == [
        "categorical, 3 levels",
        "numeric",
    ]


def test_sex_and_parents_are_no_traits(small, tmp_path):
    header, *rows = read_rows(columns(tmp_path, PAT=[0] * N, MAT=[0] * N, SEX=1 + (A > 0), y=B))
    psam = write_rows(tmp_path / "x.psam", [["#FID", *header[1:]], *rows])
    fam, bare = write_rows(tmp_path / "x.fam", rows), columns(tmp_path, "y.psam", SEX=1 + (A > 0))
    for path, number in ((psam, 1), (psam, None), (fam, None), (fam, 4)):
        assert list(by_name(small.load(pheno=path, mpheno=number)[0].traits).values()) == [
            B.tolist()
        ]
    with pytest.raises(InputError, match="no traits"):
        small.load(pheno=bare, mpheno=1)
    # In any other table, --mpheno counts every column, as GCTA's does.
    plain = columns(tmp_path, SEX=1 + (A > 0), y=B, z=C)
    assert small.load(pheno=plain, mpheno=2)[0].traits[0].name == "y"


def test_a_second_column_of_ids_is_no_trait(small, tmp_path):
    assert list(by_name(small.load(pheno=columns(tmp_path, eid=range(N), y=A))[0].traits)) == ["y"]


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("rows", [A[:, None], np.c_[np.ones(N, int), np.arange(N) % 30 + 40]])
def test_gemmas_files_get_a_command_that_adds_the_ids(small, tmp_path, rows, numbered):
    study = small.study()
    if numbered:
        study.fam = [[k, k, *row[2:]] for k, row in enumerate(study.fam, 1)]
    options = {"bfile": study.write(tmp_path / "my study"), "pheno": B}
    with pytest.raises(InputError, match="no ID column") as caught:
        small.load(covar=write_rows(tmp_path / "c", rows), **options)
    subprocess.run(str(caught.value).split("add them: ")[1], shell=True, cwd=tmp_path, check=True)
    found = small.load(covar=tmp_path / "with_ids.txt", **options)[0].covariates
    assert [covariate.values.tolist() for covariate in found] == rows.T.tolist()


def test_so_does_one_whose_lines_end_in_a_tab(small, tmp_path):
    (tmp_path / "c").write_text("".join(f"{value}\t\n" for value in A))
    with pytest.raises(InputError, match=r"no ID column.* add them: awk"):
        small.load(covar=tmp_path / "c")


def test_a_sparse_covariate_takes_the_blame(small, tmp_path):
    few, most = (np.where(np.arange(N) < count, A, np.nan) for count in (8, 200))
    with pytest.raises(InputError, match="301 values, but covariate 'lab' is missing for 293"):
        small.load(covar={"age": B, "lab": few})
    with pytest.raises(InputError, match="the filters on samples drop 293"):
        small.load(keep=write_rows(tmp_path / "keep", small.study().fam[:8]))
    assert "'lab' is missing for 101" in message(
        small.load(covar={"lab": most})[1], "sparse_covariate"
    )
    assert not codes(small.load(covar={"lab": np.r_[A[:250], [np.nan] * 51]})[1])


def test_a_thousands_separator_is_named_as_the_cause(small, tmp_path):
    with pytest.raises(InputError, match=r"'3\\xa0690,7' on line 2, which has a thousands"):
        small.load(pheno=columns(tmp_path, y=["3\xa0690,7"] * N))
