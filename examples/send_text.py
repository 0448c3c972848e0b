"""Send your own text from three UEs at once, to a base station with only two antennas.

Usage: python send_text.py "from UE 1" "from UE 2" "from UE 3"
"""

import sys

import pmt
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm.flowgraphs.run import run

CELL = cpscm.Cell(
    antennas=2,
    fft_size=256,
    cp_length=32,
    max_streams=4,
    ues=[cpscm.Ue(id=1, streams=1), cpscm.Ue(id=2, streams=1), cpscm.Ue(id=3, streams=1)],
)
BYTES_PER_SLOT = 85  # the payload of one QPSK stream at rate 1/2 in this cell


def send(texts: list[str], esn0_db: float = 15.0) -> dict[int, str]:
    """The text that arrived from each UE, by its id. A message arrives whole or not at all."""
    messages = [text.encode() for text in texts]
    slots = 2 + max(map(len, messages)) // BYTES_PER_SLOT

    top = gr.top_block()
    transmitters = [cpscm.ue_transmitter(CELL, ue.id, slots=slots) for ue in CELL.ues]
    air = cpscm.channel_model(CELL, "rayleigh", esn0_db=esn0_db, seed=1, slots=slots)
    receiver = cpscm.base_station(CELL)
    inbox = blocks.message_debug()

    for port, transmitter in enumerate(transmitters):
        top.connect(transmitter, (air, port))
    for antenna in range(CELL.antennas):
        top.connect((air, antenna), (receiver, antenna))
    top.msg_connect(receiver, "pdus", inbox, "store")

    # A PDU is a pair: a dictionary of metadata, and the bytes.
    for transmitter, message in zip(transmitters, messages, strict=True):
        pdu = pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(message), list(message)))
        transmitter.to_basic_block()._post(pmt.intern("pdus"), pdu)

    run(top)  # like top.run(), but raises the error of a block that fails

    received = {}
    for index in range(inbox.num_messages()):
        pdu = inbox.get_message(index)
        ue_id = pmt.to_python(pmt.car(pdu))["ue_id"]
        received[ue_id] = bytes(pmt.u8vector_elements(pmt.cdr(pdu))).decode()
    return received


if __name__ == "__main__":
    texts = sys.argv[1:] or ["Hello from UE 1", "Three UEs, two antennas", "All at the same time"]
    if len(texts) != len(CELL.ues):
        sys.exit(
            f"give {len(CELL.ues)} texts in quotes, one for each UE. For more UEs, edit CELL in {sys.argv[0]}"
        )
    received = send(texts)
    for ue in CELL.ues:
        print(f"UE {ue.id}: {received.get(ue.id, '(lost)')}")
    sys.exit(0 if len(received) == len(CELL.ues) else 1)
