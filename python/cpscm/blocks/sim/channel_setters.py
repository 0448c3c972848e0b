"""The setters of the blocks that hold a simulated channel."""

from ...sim.channel import Channel
from ...sim.impairments import Level, PerUe


class LiveChannel:
    """Each change takes effect at the next slot. One method a setting, as GRC's callbacks need."""

    simulator: Channel

    def set_esn0_db(self, esn0_db: float) -> None:
        self.simulator.set_esn0_db(esn0_db)

    def set_cfo_hz(self, cfo_hz: float) -> None:
        self.simulator.change(cfo_hz=cfo_hz)

    def set_ue_cfo_hz(self, ue_cfo_hz: PerUe) -> None:
        self.simulator.change(ue_cfo_hz=ue_cfo_hz)

    def set_ue_power_db(self, ue_power_db: PerUe) -> None:
        self.simulator.change(ue_power_db=ue_power_db)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        self.simulator.change(doppler_hz=doppler_hz)

    def set_correlation(self, correlation: float) -> None:
        self.simulator.change(correlation=correlation)

    def set_tone_db(self, tone_db: Level) -> None:
        self.simulator.change(tone_db=tone_db)

    def set_interferer_db(self, interferer_db: Level) -> None:
        self.simulator.change(interferer_db=interferer_db)

    def set_burst_db(self, burst_db: Level) -> None:
        self.simulator.change(burst_db=burst_db)
