"""The routines that see only products with K, against exact algebra."""

from dataclasses import astuple

import numpy as np
import pytest

from tests.support import design_on
from zeroest_cli.estimators.catalogue import ESTIMATORS
from zeroest_cli.estimators.core.design import Design, Group
from zeroest_cli.estimators.core.probes import Probes
from zeroest_cli.estimators.paper.on_genotypes import GenotypeProblem
from zeroest_cli.estimators.whitened.exact import measure_exactly
from zeroest_cli.estimators.whitened.spectral import spectral
from zeroest_cli.estimators.whitened.stochastic import measure_by_probes
from zeroest_cli.grm.operator import MatrixOperator

N = 128
WATCHED = {name: ESTIMATORS[name].function for name in ("spectral", "eigenprism")}


@pytest.mark.parametrize("variants", [20, 300])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_complete_set_of_probes_gives_the_exact_traces(variants, weighted):
    rng = np.random.default_rng(1)
    signal = rng.normal(size=(N, variants))
    operator = MatrixOperator(signal + 0.3 * rng.normal(size=signal.shape))
    design = design_on(np.arange(10, N), rng, rng.uniform(0.7, 1.3, N - 10) if weighted else None)
    outcome = signal @ rng.normal(size=(variants, 2)) / np.sqrt(variants) + rng.normal(size=(N, 2))
    group = Group(design, design.project(outcome[design.rows]))
    noise = np.linalg.qr(rng.normal(size=(N, N)))[0]
    probed = measure_by_probes(operator, [group], Probes(signal, noise), WATCHED)[0]
    exact = measure_exactly(operator.matrix, signal, group, WATCHED, triples=True)
    for pair in zip(probed, exact, strict=True):
        # The last two fields are spreads over random signs, which these probes do not have.
        calibrations = [astuple(forms.calibration)[:-2] for forms in pair]
        np.testing.assert_allclose(*calibrations, rtol=1e-3)
        problems = [GenotypeProblem(operator, design, f, [], None, None, 1.0, 0) for f in pair]
        for name in ("naive", "dicker", "full", *WATCHED):
            found, expected = (problem.fit(name) for problem in problems)
            tolerance = 0.05 * expected.h2_se if name in WATCHED else 1e-4
            assert found.h2 == pytest.approx(expected.h2, abs=tolerance), name
            assert found.h2_se == pytest.approx(expected.h2_se, rel=0.08), name


@pytest.fixture
def structured():
    """Eigenvalues over four orders of magnitude, as among relatives, with exact probes."""
    rng = np.random.default_rng(5)
    matrix = rng.normal(size=(N, 300)) * np.arange(1, 301) ** -0.8
    design = Design.centring(N)
    genetic = matrix @ rng.normal(size=(300, 10))
    group = Group(design, design.project(2 * genetic / genetic.std() + rng.normal(size=(N, 10))))
    operator, probes = MatrixOperator(matrix), Probes(matrix, np.eye(N))
    exact = measure_exactly(matrix, matrix, group, WATCHED, triples=False)
    return lambda **limit: measure_by_probes(operator, [group], probes, WATCHED, **limit)[0], exact


def test_the_passes_stop_near_the_converged_answer(structured):
    measure, exact = structured
    for pair in zip(measure(), exact, strict=True):
        found, expected = (spectral(forms.spectra["spectral"]) for forms in pair)
        assert found.h2 == pytest.approx(expected.h2, abs=0.1 * expected.h2_se)
        assert 5 < len(pair[0].spectra["spectral"].response.nodes) < 40


def test_passes_that_run_out_say_so(structured):
    measure, _ = structured
    assert not any(s.settled for forms in measure(most_passes=2) for s in forms.spectra.values())
