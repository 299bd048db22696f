import pytest

import jaxflow as jf


def test_a_step_in_the_wrong_order_is_named():
    with pytest.raises(ValueError, match=r"got \(float, XXZChain\), so put the model first"):
        jf.Drive([(0.1, jf.XXZChain([1.0, 2.0], 0.5, 0.25))])
