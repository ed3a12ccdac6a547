import numpy as np
import pandas as pd
import pytest

from tasks.digest import digest, digest_rows


@pytest.mark.parametrize(
    "value",
    [pd.Series(range(999)), [np.arange(9999)], {"key": pd.Index(range(999))}, np.array(["a"], object), {1}],
)
def test_a_value_that_might_not_be_hashed_whole_is_refused(value):
    with pytest.raises(TypeError, match="cannot be fingerprinted whole"):
        digest(value)


def test_a_table_is_told_by_every_row_and_not_by_their_order():
    rows = pd.Series(range(999))
    assert digest_rows(rows) == digest_rows(rows[::-1]) != digest_rows(rows.mask(rows == 500, 0))
