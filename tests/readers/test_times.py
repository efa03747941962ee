"""The fast way through written times against the patterns alone."""

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pagemig import InputError
from pagemig.readers.values import _times
from pagemig.readers.values._instant import parse_instant

dates = st.sampled_from(["2024-03-17", "20240317", "17/May/2015", "17 May 15", "2024-3-7"])
gaps = st.sampled_from(["T", " ", ":", ", ", "-", ""])
clocks = st.lists(st.sampled_from(["00", "7", "09", "12", "23", "59", "60", "123"]), max_size=4)
ends = st.sampled_from(["", ".5", ",25", ".1234567891", ".", " PM", "Z", ".5+05:30", " -0700", "x"])
texts = st.builds(lambda *p: p[0] + p[1] + ":".join(p[2]) + p[3], dates, gaps, clocks, ends)


@given(st.lists(texts, min_size=1, max_size=30))
@settings(max_examples=150)
def test_taking_the_minutes_out_changes_no_time(written):
    column = pa.chunked_array([written])
    slow, _ = _times._by_patterns(
        pa.array([text.lower().strip() for text in written]), _times._DATES
    )
    assert _times._from_written(column, "dayfirst").values.tolist() == slow.tolist()
    assert column.to_pylist() == written


@pytest.mark.parametrize("text", ["17 May 15:10:05", "May 17 15:10:05", "17/05 15:10:05"])
def test_an_hour_is_not_taken_for_a_missing_year(text):
    with pytest.raises(InputError, match="not a time"):
        parse_instant(text)
