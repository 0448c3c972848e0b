"""What a UE sends: constellations, spreading, frames, pilots and pulses."""
