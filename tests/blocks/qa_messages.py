"""PMT vectors and the taps message, against GNU Radio's own conversions."""

import numpy as np
import pmt
import pytest
from gnuradio.cpscm import InputError
from gnuradio.cpscm.blocks import messages


@pytest.mark.parametrize("serialised", [True, False])
@pytest.mark.parametrize("kind", ["u8", "f32", "f64", "c32"])
def test_vectors(kind, serialised, monkeypatch):
    if not serialised:
        monkeypatch.setattr(messages, "_layout_is_known", lambda kind: False)
    for values in ([], [1 + 2j, -0.5j] if kind == "c32" else [3, 200, 0]):
        assert getattr(pmt, f"{kind}vector_elements")(messages.to_vector(values, kind)) == values
        assert (
            messages.from_vector(getattr(pmt, f"init_{kind}vector")(len(values), values)).tolist() == values
        )


def pdu(**meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.init_c32vector(4, [1, 2, 3, 4j]))


def test_the_taps_message_is_a_standard_pdu():
    taps = np.array([[[1, 2]], [[3, 4j]]])
    message = messages.taps_message(5, np.asfortranarray(taps), 0.25)
    assert pmt.is_pdu(message)
    assert pmt.to_python(pmt.car(message)) == {"slot": 5, "shape": (2, 1, 2), "noise_var": 0.25}
    assert pmt.c32vector_elements(pmt.cdr(message)) == [1, 2, 3, 4j]
    parsed = messages.parse_taps(pdu(slot=5, shape=[2, 1, 2], noise_var=[1.0, 2.0]))
    assert (parsed.slot, parsed.taps.tolist(), list(parsed.noise_var)) == (5, taps.tolist(), [1, 2])


@pytest.mark.parametrize(
    ("meta", "cause"),
    [
        ({"slot": 0, "shape": (2, 1, 2)}, "no 'noise_var'"),
        ({"slot": -1, "shape": (2, 1, 2), "noise_var": 1}, "slot -1"),
        ({"slot": 0, "shape": (2, 2, 2), "noise_var": 1}, "but 4 values"),
        ({"slot": 0, "shape": 4, "noise_var": 1}, "unusable"),
    ],
)
def test_bad_taps_messages(meta, cause):
    with pytest.raises(InputError, match=cause):
        messages.parse_taps(pdu(**meta))
