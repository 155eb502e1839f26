"""What was released keeps working. Each folder here holds one release's outputs, and never changes.

A later release may add flags, files, keys, warnings and last columns, but may drop or move none.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import zeroest_cli
from tests.released import surface
from tests.support import ROOT, read_rows

RELEASE = Path(__file__).parent / "6bf8fab"
COMMANDS = surface.commands(RELEASE)
STORED = json.loads((RELEASE / "surface.json").read_text())
ANALYSES = [name for name in COMMANDS if name != "simulate"]
FUNCTIONS = {"estimate": "heritability", "local": "local", "correlate": "correlation"}
# An estimate may move by a third of the standard error that stands beside it.
ERROR_OF = {name: f"{name}_se" for name in ("h2", "tau2", "sigma2", "h2_liability", "rg", "gcov")}
ERROR_OF |= {"h2_low": "h2_se", "h2_high": "h2_se"}
ERROR_OF |= {name: name for name in ERROR_OF.values()}
# The lasso has no standard error, and it draws no probes.
WITHOUT_ERROR = 0.01
# They follow from the numbers that are checked, or are wording.
UNPINNED = ("p", "variance_removed", "selected", "note")
# The release's one wrong result: with covariates, the trait `common` had a liability h2 net of
# them, and pcgc's variances for `rare` included them. Both are too high by what the covariates
# explain, and are held to the stored number once that is taken out.
LEFT_BY_COVARIATES = {
    trait["name"]: trait["variance"]
    / (trait["cases"] / trait["n"] * (1 - trait["cases"] / trait["n"]))
    for trait in json.loads((RELEASE / "disease.json").read_text())["traits"]
}


def copy_inputs(folder):
    for path in [*RELEASE.glob("study.*"), *RELEASE.glob("inputs.*")]:
        shutil.copy(path, folder)


def number(cell):
    return np.nan if cell in ("NA", None) else float(cell)


def assert_near(found, stored, error):
    tolerance = WITHOUT_ERROR if np.isnan(number(error)) else number(error) / 3
    assert number(found) == pytest.approx(number(stored), abs=tolerance, nan_ok=True)


def corrected(row):
    if np.isnan(number(row.get("h2_liability"))):
        return row
    names = {"common": ["h2_liability"], "rare": ["tau2", "sigma2"] * (row["estimator"] == "pcgc")}
    columns = [name + end for name in names[row["trait"]] for end in ("", "_se")]
    return row | {name: number(row[name]) * LEFT_BY_COVARIATES[row["trait"]] for name in columns}


def assert_same_rows(found, stored):
    for new, old in zip(found, map(corrected, stored), strict=True):
        assert list(new)[: len(old)] == list(old)
        for column, value in old.items():
            if column in ERROR_OF:
                assert_near(new[column], value, old[ERROR_OF[column]])
            elif column not in UNPINNED:
                assert new[column] == value, column


def assert_has_the_keys(found, stored):
    """At every depth, and with a value of the same type."""
    assert isinstance(found, type(stored)) or stored is None
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_has_the_keys(found[key], value)
    elif isinstance(stored, list) and stored and found:
        assert_has_the_keys(found[0], stored[0])


def assert_same_tsv(*paths):
    assert_same_rows(*(csv.DictReader(p.read_text().splitlines(), delimiter="\t") for p in paths))


def assert_same_hsq(*paths):
    found, stored = map(read_rows, paths)
    assert [row[0] for row in found[: len(stored)]] == [row[0] for row in stored]
    wrong = {"disease.common.hsq": ["V(G)/Vp_L"], "disease.rare.hsq": ["V(G)", "V(e)", "Vp"]}
    for new, old in zip(found, stored, strict=False):
        if old[0].startswith("V"):
            value, error = map(number, old[1:])
            if old[0] in wrong.get(paths[1].name, ()):
                share = LEFT_BY_COVARIATES[paths[1].name.split(".")[1]]
                value, error = share * value, share * error
            assert_near(new[1], value, error)
            assert_near(new[2], error, error)
        else:
            assert new == old


def assert_same_json(*paths):
    found, stored = (json.loads(path.read_text()) for path in paths)
    warned = [{(w["code"], w["trait"]) for w in each["warnings"]} for each in (found, stored)]
    assert warned[0] >= warned[1]
    for each in (found, stored):
        each["warnings"].sort(key=lambda w: ((w["code"], w["trait"]) not in warned[1], w["code"]))
    assert_has_the_keys(found, stored)
    for key in ("schema_version", "command", "counts"):
        assert found[key] == stored[key]
    for key in {"results", "heritability"} & stored.keys():
        assert_same_rows(found[key], stored[key])


@pytest.mark.parametrize("name", ANALYSES)
def test_a_command_writes_what_it_wrote(tmp_path, name):
    copy_inputs(tmp_path)
    assert set(surface.run(COMMANDS[name], tmp_path)) >= set(STORED["files"][name])
    checks = {".tsv": assert_same_tsv, ".hsq": assert_same_hsq, ".json": assert_same_json}
    for file in STORED["files"][name]:
        if not file.endswith(surface.UNSTORED):
            checks[Path(file).suffix](tmp_path / file, RELEASE / file)


def test_simulate_writes_what_it_wrote(tmp_path):
    assert set(surface.run(COMMANDS["simulate"], tmp_path)) >= set(STORED["files"]["simulate"])
    for file in STORED["files"]["simulate"]:
        if file.endswith(".pheno"):  # Single-precision sums, whose last digit depends on the BLAS.
            found, stored = (np.array(read_rows(folder / file)) for folder in (tmp_path, RELEASE))
            assert found[0].tolist() == stored[0].tolist()
            values = (table[1:, 2:].astype(float) for table in (found, stored))
            np.testing.assert_allclose(*values, atol=2e-4)
        else:
            assert (tmp_path / file).read_bytes() == (RELEASE / file).read_bytes(), file


@pytest.mark.parametrize("name", ANALYSES)
def test_a_stored_json_repeats_its_run_from_python(monkeypatch, name):
    """Its settings hold every keyword of the release."""
    stored = json.loads((RELEASE / f"{name}.json").read_text())
    settings = stored["settings"]
    settings["prevalence"] = {k.strip("*") or None: v for k, v in settings["prevalence"].items()}
    monkeypatch.chdir(RELEASE)
    function = getattr(zeroest_cli, f"estimate_{FUNCTIONS[stored['command']]}")
    result = function(settings.pop("bfile"), settings.pop("pheno"), **settings, progress=None)
    found = [vars(entry) | vars(entry.row) for entry in result.regions]
    found = found or [vars(row) for row in result.correlations or result.rows]
    assert_same_rows(
        [{column: new[column] for column in stored["results"][0]} for new in found],
        stored["results"],
    )


@pytest.mark.parametrize("command", STORED["flags"])
def test_the_flags_and_their_choices_are_still_there(command):
    found = surface.flags(command)
    for flag, choices in STORED["flags"][command].items():
        assert found[flag] is None if choices is None else set(found[flag]) >= set(choices), flag


def test_the_warning_codes_are_still_there():
    """The diagnostics' tests check that the manual lists exactly the codes in the source."""
    assert set(surface.warning_codes(ROOT)) >= set(STORED["warning_codes"])


def test_the_python_names_are_still_there():
    found, stored = surface.python_names(), STORED["python"]
    assert set(found["exported"]) >= set(stored["exported"])
    for name, parameters in stored["functions"].items():
        positional = [p for p in parameters if "POSITIONAL" in p]
        assert found["functions"][name][: len(positional)] == positional
        assert set(found["functions"][name]) >= set(parameters)
    for name, members in stored["classes"].items():
        assert found["classes"][name]["fields"][: len(members["fields"])] == members["fields"]
        assert set(found["classes"][name]["others"]) >= set(members["others"])
    assert issubclass(zeroest_cli.InputError, zeroest_cli.ZeroestError)
    assert issubclass(zeroest_cli.InputError, ValueError)


def test_estimate_signal_gives_what_it_gave():
    found = surface.signal_calls()
    for call, numbers in STORED["estimate_signal"].items():
        new, old = (np.array(text.split(), float) for text in (found[call], numbers))
        np.testing.assert_allclose(new, old, rtol=1e-3, err_msg=call)
