"""What a program outside the project can see of the installed zeroest.

With a release installed, `python -m tests.released.surface FOLDER` runs the folder's commands.toml
and stores what they wrote. It uses only public names, so it runs on any release.
"""

import dataclasses
import inspect
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

import zeroest_cli
from zeroest_cli import results

# They hold times and pictures, so only their names are kept.
UNSTORED = (".log", ".html")
_SIGNAL_ESTIMATORS = "naive dicker full oracle single selection spectral eigenprism lasso"


def commands(folder):
    listed = tomllib.loads((folder / "commands.toml").read_text())
    return {name: shlex.split(command) for name, command in listed.items()}


def _zeroest(*arguments, folder=None):
    command = [sys.executable, "-m", "zeroest_cli", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run(arguments, folder):
    """The names of the files that the command wrote."""
    before = set(os.listdir(folder))
    _zeroest(*arguments, folder=folder)
    return sorted(set(os.listdir(folder)) - before)


def command_names():
    return re.findall(r"(?m)^  (\w+)  ", _zeroest("--help").partition("Commands:")[2])


def flags(command):
    """Each flag that --help lists, with its choices. None marks one that takes no value."""
    pattern = r"(?m)^  (-[\w-]+(?:, -[\w-]+)*)(?: (\S+))?"
    found = {}
    for names, value in re.findall(pattern, _zeroest(command, "--help")):
        choices = value.strip("[]").split("|") if "|" in value else []
        found |= dict.fromkeys(names.split(", "), choices if value else None)
    return found


def _parameters(function):
    return [f"{p.name} {p.kind.name}" for p in inspect.signature(function).parameters.values()]


def _members(kind):
    """A dataclass's fields in order, then its other public names."""
    fields = [field.name for field in dataclasses.fields(kind)]
    return {"fields": fields, "others": [n for n in dir(kind) if n[0] != "_" and n not in fields]}


def python_names():
    functions = [name for name in zeroest_cli.__all__ if name.startswith("estimate_")]
    records = [*results.__all__, "TraitSummary", "Flow", "Notice"]
    kinds = {name: getattr(results, name) for name in records}
    kinds["Estimate"] = type(zeroest_cli.estimate_signal(np.eye(3), [0, 1, 2]))
    return {
        "exported": [*zeroest_cli.__all__, *results.__all__],
        "functions": {name: _parameters(getattr(zeroest_cli, name)) for name in functions},
        "classes": {name: _members(kind) for name, kind in kinds.items()},
    }


def signal_calls():
    """`estimate_signal` with every estimator and every keyword."""
    rng, p = np.random.RandomState(0), 20  # NumPy keeps this generator's stream for ever.
    root, beta = np.eye(p) + 0.05, np.linspace(0, 0.5, p)
    X, rows = np.split(rng.normal(size=(500, p)) @ root + 1, [150])
    y = X @ beta + rng.normal(size=len(X))
    known = {"mean": np.ones(p), "cov": root @ root, "beta": beta}
    ways = {
        "known": known,
        "unlabeled": {"unlabeled": rows, "beta": beta, "seed": 1},
        "options": known | {"center_y": False, "variance": "gaussian", "selected": [18, 19]},
        "unsplit": known | {"split": False, "resamples": 20},
    }
    estimators = {name: name for name in [*_SIGNAL_ESTIMATORS.split(), "single+zero"]}
    estimators["function"] = lambda X, y: np.sum((y @ X / len(y)) ** 2)
    found = {}
    for way, options in ways.items():
        for name, estimator in estimators.items():
            fit = zeroest_cli.estimate_signal(X, y, estimator, **options)
            numbers = fit.tau2, fit.tau2_se, fit.sigma2, fit.sigma2_se, fit.h2, fit.h2_se
            found[f"{name}, {way}"] = " ".join(f"{number:.6g}" for number in numbers)
    return found


def warning_codes(checkout):
    return re.findall(r"(?m)^\| `(\w+)` \|", (checkout / "docs" / "warnings.md").read_text())


def record(folder):
    files = {name: run(arguments, folder) for name, arguments in commands(folder).items()}
    for path in folder.iterdir():
        if path.suffix in UNSTORED:
            path.unlink()
    surface = {
        "files": files,
        "flags": {name: flags(name) for name in command_names()},
        "warning_codes": warning_codes(Path(zeroest_cli.__file__).parent.parent),
        "python": python_names(),
        "estimate_signal": signal_calls(),
    }
    (folder / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
