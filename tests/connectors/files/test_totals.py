import numpy as np
import pytest

from streamhmm.connectors.core.source import Batch
from streamhmm.connectors.files.row_order import screen_totals

from ..reading import CLEAN, TIMES, VALUES, Seen, table


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("ending", ["", "\n", "\n\n,\n"])
def test_an_unlabelled_total_is_skipped(read, step, ending):
    seen = read(table("time,flow", TIMES[::step], VALUES[::step]) + ",9600" + ending)
    assert (seen.column("flow"), seen.rows, seen.warnings) == (VALUES, 25, [])
    ((where, reason, _),) = seen.bad
    assert where == "line 26"
    assert "total" in reason


@pytest.mark.parametrize(
    ("rest", "options"),
    [("", {"resumable": True}), (",400\n", {}), ("2024-03-14 00:00:00,20\n", {})],
)
def test_any_other_row_with_no_time_is_learned_with_one_warning(read, rest, options):
    seen = read(CLEAN + ",9600\n" + rest, **options)
    assert (seen.column("temp °C")[24], seen.bad) == (9600, [])
    (warning,) = seen.warnings
    assert "no time at line 26" in warning


def test_a_json_record_needs_no_time(read):
    seen = read("".join(f'{{"time": "{time}", "v": 1.5}}\n' for time in TIMES) + '{"v": 2}\n')
    assert (seen.column("v")[-1], seen.bad, seen.warnings) == (2, [], [])


@pytest.mark.parametrize(("times", "kept"), [([1, 2, 3, "NaT"], 3), ([1, 2, "NaT", 4, 5], 5)])
def test_the_cut_into_batches_does_not_matter(times, kept):
    for cut in range(1, len(times)):
        parts = np.split(np.array(times, "datetime64[ns]"), [cut])
        batches = [Batch(size=len(part), rows=len(part), times=part) for part in parts]
        seen = Seen()
        for batch in screen_totals([*batches, Batch()], lambda: True, True, seen.notify):
            seen.add(batch)
        assert (len(seen.readings), len(seen.bad) + len(seen.warnings)) == (kept, 1)
