import numpy as np
import pytest

from tests.support import engine_with
from zeroest_cli.execution.engine import Engine, Shared
from zeroest_cli.execution.resources import Resources


@pytest.mark.parametrize("tasks", [1, 2, 5, 7])
@pytest.mark.parametrize("threaded", [False, True])
def test_every_task_counts_once_and_keeps_its_place(tasks, threaded):
    engine, base = engine_with(threads=2), Shared(np.array([2, 3]))
    engine = engine if threaded else Engine(engine.resources)
    calls = [(np.power, base, k) for k in range(tasks)]
    assert [part[0] for part in engine.gather("", calls)] == [2**k for k in range(tasks)]
    assert engine.total("", calls).tolist() == [2**tasks - 1, (3**tasks - 1) // 2]


def test_another_budget_leaves_the_first_alone_and_spills_are_removed(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    roomy = engine_with()
    tight = roomy.within(Resources(1, roomy.resources.memory, reserved=roomy.resources.spare))
    assert roomy.keep("", [(abs, -1)], size=1000) == [1] and not list(tmp_path.iterdir())
    (spilled,) = tight.keep("", [(abs, -1)], size=1000)
    assert tight.gather("", [(str, spilled)]) == ["1"] and list(tmp_path.iterdir())
    roomy.keep("", [(abs, -1)], size=roomy.resources.kept_bytes)  # It would fit, but for the first.
    assert len(list(tmp_path.iterdir())) == 2
    roomy.close()
    assert not list(tmp_path.iterdir())
