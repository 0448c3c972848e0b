"""Bit fields, most significant first, for the control formats."""

from ...errors import InputError


class Malformed(InputError):
    """What was heard is not a frame of this version. It has changed nothing."""


class BitWriter:
    def __init__(self) -> None:
        self._value = self.bits = 0

    def put(self, value: int, bits: int) -> None:
        """The low `bits` of `value`: counters wrap, and negative numbers are in two's complement."""
        self._value = self._value << bits | value & (1 << bits) - 1
        self.bits += bits

    def put_number(self, value: int) -> None:
        """Seven bits a byte, low ones first. The top bit says that more follow."""
        while value > 0x7F:
            self.put(value | 0x80, 8)
            value >>= 7
        self.put(value, 8)

    def bytes(self) -> bytes:
        padding = -self.bits % 8
        return (self._value << padding).to_bytes((self.bits + padding) // 8, "big")


class BitReader:
    def __init__(self, data: bytes | bytearray) -> None:
        self._data, self.position = data, 0

    def get(self, bits: int) -> int:
        first, end = self.position // 8, self.position + bits
        if end > 8 * len(self._data):
            raise Malformed("the frame is cut short")
        self.position = end
        return int.from_bytes(self._data[first : (end + 7) // 8], "big") >> -end % 8 & (1 << bits) - 1

    def get_signed(self, bits: int) -> int:
        value = self.get(bits)
        return value - (value >> bits - 1 << bits)

    def get_number(self, most: int) -> int:
        value = 0
        for shift in range(0, most.bit_length(), 7):
            byte = self.get(8)
            value |= (byte & 0x7F) << shift
            if byte < 0x80 and value <= most:
                return value
        raise Malformed(f"a number is above {most}")


def number_bytes(value: int) -> int:
    return max(1, -(-value.bit_length() // 7))


def unwrapped(low: int, bits: int, near: int) -> int:
    """The number nearest to `near` whose low `bits` are `low`."""
    half = 1 << bits - 1
    return near + (low - near + half) % (2 * half) - half
