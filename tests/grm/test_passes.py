"""Work that is asked for later shares one read."""

import numpy as np

from tests.support import counted, engine_with
from zeroest_cli.grm.reference import StudyAndReference
from zeroest_cli.grm.streamed import StreamedOperator


def test_joined_work_takes_one_read_and_gives_what_each_would_alone(small):
    calls, rng = small.study().calls, np.random.default_rng(0)
    study, loci = counted(calls), (np.arange(700) // 350, np.arange(700))
    groups = StudyAndReference.build(
        study, [], None, study.moments.standardising, loci, 0, 1, False
    )
    operator = StreamedOperator.of(groups, engine_with(chunk=128, threads=2), rounded=False)
    vectors, tally = rng.normal(size=(301, 3)), operator.engine.tally
    weighted = operator.weighted_by(rng.uniform(size=700))
    requests = [
        lambda: operator.loadings(vectors),
        lambda: operator.forms(vectors[:, :2], []),
        lambda: weighted.forms(vectors, []),
    ]
    alone = [request()() for request in requests]
    assert tally.calls_read == 3 * calls.size
    waiting = [request() for request in requests]
    for later, expected in zip(waiting[::-1], alone[::-1], strict=True):
        np.testing.assert_array_equal(later()[0], expected[0])
    assert tally.calls_read == 4 * calls.size
