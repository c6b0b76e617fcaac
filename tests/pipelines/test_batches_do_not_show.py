"""Every registered kind of monitor gives the same results however its data arrives."""

import numpy as np
import pytest

from monitoring.monitors import MONITOR_KINDS
from tests.pipelines.examples import EXAMPLES
from tests.support.commands import assert_same_results, results, run_steps


@pytest.fixture(params=MONITOR_KINDS)
def example(request, tmp_path):
    plant = EXAMPLES[request.param](tmp_path)
    expected = results("replay", plant)
    assert not expected[0].empty
    assert not expected[1].empty
    return plant, expected


@pytest.mark.parametrize("batch", ["1h", "37s"])
@pytest.mark.slow
def test_replay_in_batches(example, batch):
    plant, expected = example
    assert_same_results(results("replay", plant, "--batch", batch), expected)


@pytest.mark.slow
def test_run_on_files_that_grow_and_are_cut_anywhere(example):
    plant, expected = example
    whole = {path: path.read_bytes() for path in (plant.parent / "exports").iterdir()}
    for share in [*np.sort(np.random.default_rng(0).uniform(0.05, 1, 15)), 1]:
        for path, content in whole.items():
            path.write_bytes(content[: int(share * len(content))])
        outcome = run_steps(plant)
        assert outcome.exit_status == 0
        assert not any(source.late_rows for source in outcome.sources.values())
    assert_same_results(results("export", plant), expected)
