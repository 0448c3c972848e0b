"""The control part of a downlink slot. docs/reference/air-control.md specifies it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ...cell import MODULATIONS, Cell
from ...cell.ue import ALL_CODE_RATES
from ...errors import InputError
from ...modem.grants import Grant, parse_grant
from .bits import BitReader, BitWriter, Malformed

VERSION = 1
OFFSET_BITS, COUNT_BITS, TAG_BITS = 22, 16, 16
MAX_LEAD_SLOTS, MAX_ENTRIES = 2**13 - 1, 255
MOST_MISFITS = 32  # acknowledgements in a row that cannot be true, before a session is given up
_HEADER_BITS = 72
_KNOWN_BITS, _CFO_BITS = 11, 13
_CFO_STEPS = 1024  # to a bin
_GAIN_STEP_DB, _LEAST_GAIN_DB = 0.25, -40.0
_MODULATIONS = tuple(MODULATIONS)
_Places = dict[int, tuple[int, int]]  # by UE id: its entry's number, and the bit after the id


class AirGrant(NamedTuple):
    grant: Grant  # as decoded, its offset has only its low OFFSET_BITS, and its retry wraps from 4 to 1
    hello: bool = False  # the base station has no session with this UE
    feedback: bool = False  # the packet is to acknowledge downlink data


class Ack(NamedTuple):
    """Counts are of the session's messages. As decoded, they have only their low COUNT_BITS."""

    ue_id: int
    tag: int  # the session's low TAG_BITS
    finished: int
    waiting: int  # reported, and not finished
    abandoned: int
    knows_end: bool  # the base station knows where the UE's input ends


class Control(NamedTuple):
    epoch: int  # drawn when the base station starts
    lead_slots: int
    access: bool  # the uplink slot is open for calls
    grants: Sequence[AirGrant] = ()  # their pilots count up from 0
    acks: Sequence[Ack] = ()


class ControlFormat:
    """Fields are as wide as the cell needs."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._id_bits = max(1, max(ue.id for ue in cell.ues).bit_length())
        self._stream_bits = (cell.max_streams - 1).bit_length()
        self._length_bits = (cell.data_frames * cell.fft_size).bit_length()
        self._advance_bits = cell.slot_samples.bit_length() + 1
        self._cfo_step_hz = cell.chip_rate / cell.fft_size / _CFO_STEPS
        sized = self._stream_bits + self._length_bits + self._advance_bits
        self._grant_bits = 21 + OFFSET_BITS + _CFO_BITS + sized  # without the id
        self._ack_bits = TAG_BITS + 2 * COUNT_BITS + _KNOWN_BITS + 1

    def most_grants(self, size_bytes: int) -> int:
        """So many leave room to acknowledge half of them, and one at least."""
        grant, ack = self._id_bits + self._grant_bits, self._id_bits + self._ack_bits
        return min(MAX_ENTRIES, (8 * size_bytes - _HEADER_BITS - ack // 2) // (grant + ack // 2 + 1))

    def most_acks(self, size_bytes: int, grants: int) -> int:
        left = 8 * size_bytes - _HEADER_BITS - grants * (self._id_bits + self._grant_bits)
        return min(MAX_ENTRIES, left // (self._id_bits + self._ack_bits))

    def encode(self, control: Control) -> bytes:
        out = BitWriter()
        out.put(VERSION, 4)
        out.put(control.access, 1)
        out.put(control.lead_slots, 13)
        out.put(control.epoch, 32)
        out.put(self._id_bits, 6)
        out.put(len(control.grants), 8)
        out.put(len(control.acks), 8)
        for each in control.grants:
            self._put_grant(out, each)
        for ack in control.acks:
            out.put(ack.ue_id, self._id_bits)
            out.put(ack.tag, TAG_BITS)
            out.put(ack.finished, COUNT_BITS)
            out.put(ack.waiting, _KNOWN_BITS)
            out.put(ack.abandoned, COUNT_BITS)
            out.put(ack.knows_end, 1)
        return out.bytes()

    def decode(self, data: bytes, slot: int, ue_id: int) -> Control:
        """What downlink slot `slot` says to one UE. Raises Malformed, and nothing else."""
        header, grant_places, ack_places = _index(bytes(data), self._grant_bits, self._ack_bits)
        source, grants, acks = BitReader(data), [], []
        if ue_id in grant_places:
            pilot, source.position = grant_places[ue_id]
            grants.append(self._get_grant(source, ue_id, slot + header.lead_slots, pilot))
        if ue_id in ack_places:
            _, source.position = ack_places[ue_id]
            tag, finished, waiting, abandoned = map(
                source.get, (TAG_BITS, COUNT_BITS, _KNOWN_BITS, COUNT_BITS)
            )
            acks.append(Ack(ue_id, tag, finished, waiting, abandoned, bool(source.get(1))))
        return header._replace(grants=grants, acks=acks) if grants or acks else header

    def _put_grant(self, out: BitWriter, sent: AirGrant) -> None:
        grant, most = sent.grant, (1 << _CFO_BITS - 1) - 1
        out.put(grant.ue_id, self._id_bits)
        out.put(grant.ranging << 3 | sent.hello << 2 | sent.feedback << 1 | grant.keep, 4)
        out.put(grant.retry and (grant.retry - 1) % 4 + 1, 3)
        out.put(_MODULATIONS.index(grant.modulation), 3)
        out.put(ALL_CODE_RATES.index(grant.code_rate), 3)
        out.put(grant.streams - 1, self._stream_bits)
        out.put(grant.offset, OFFSET_BITS)
        out.put(grant.length, self._length_bits)
        out.put(grant.advance, self._advance_bits)
        out.put(max(-most, min(round(grant.cfo_hz / self._cfo_step_hz), most)), _CFO_BITS)
        out.put(max(0, min(round((grant.gain_db - _LEAST_GAIN_DB) / _GAIN_STEP_DB), 255)), 8)

    def _get_grant(self, source: BitReader, ue_id: int, slot: int, pilot: int) -> AirGrant:
        ranging, hello, feedback, keep, retry, modulation, rate = map(source.get, (1, 1, 1, 1, 3, 3, 3))
        try:
            fields = {
                "ue_id": ue_id,
                "first_slot": slot,
                "slots": 1,
                "pilot": pilot,
                "ranging": ranging,
                "keep": keep,
                "retry": retry,
                "modulation": _MODULATIONS[modulation],
                "code_rate": ALL_CODE_RATES[rate],
                "streams": source.get(self._stream_bits) + 1,
                "offset": source.get(OFFSET_BITS),
                "length": source.get(self._length_bits),
                "advance": source.get_signed(self._advance_bits),
                "cfo_hz": source.get_signed(_CFO_BITS) * self._cfo_step_hz,
                "gain_db": source.get(8) * _GAIN_STEP_DB + _LEAST_GAIN_DB,
            }
            return AirGrant(parse_grant(self._cell, fields), bool(hello), bool(feedback))
        except (InputError, IndexError) as error:
            raise Malformed(f"the grant is unusable: {error}") from None


@lru_cache(4)  # all the UEs of a simulation hear the same bytes
def _index(data: bytes, grant_bits: int, ack_bits: int) -> tuple[Control, _Places, _Places]:
    """The header, and where each UE's grant and acknowledgement lie."""
    source = BitReader(data)
    if (version := source.get(4)) != VERSION:
        raise Malformed(f"the control part is of version {version}, not {VERSION}; upgrade both ends")
    access, lead, epoch, id_bits, grant_count, ack_count = map(source.get, (1, 13, 32, 6, 8, 8))
    grants: _Places = {}
    acks: _Places = {}
    for places, count, bits in ((grants, grant_count, grant_bits), (acks, ack_count, ack_bits)):
        for number in range(count):
            ue_id = source.get(id_bits)
            places[ue_id] = number, source.position
            source.position += bits
    if len(data) != (source.position + 7) // 8:
        raise Malformed("the control part's length does not fit its counts")
    return Control(epoch, lead, bool(access)), grants, acks


def round_trip_slots(lead_slots: int) -> int:
    """How long either end waits for an answer. The way back is taken to need no more than the lead."""
    return 2 * lead_slots + 8


def heartbeat_slots(cell: Cell, lead_slots: int) -> int:
    """An idle UE calls this often: once a second, unless the round trip is long."""
    return max(round(cell.chip_rate / cell.slot_length), 4 * round_trip_slots(lead_slots))
