"""A PLC program wired to a plant, one scan at a time."""

from __future__ import annotations

import time

from fritae_simulators.config import PlantConfig
from fritae_simulators.device import Device
from fritae_simulators.plant import Plant


class Rig:
    """The closed loop and its schedule of loads. Nothing in it depends on the wall clock."""

    def __init__(self, device: Device, plant: PlantConfig, repeatable: bool) -> None:
        self.load(device, plant, repeatable)

    def load(self, device: Device, plant: PlantConfig, repeatable: bool) -> None:
        """Begin afresh with this program and plant."""
        self.plant = Plant(plant, device.sample_time)
        self.device = device
        self._loads = plant.loads
        self._repeatable = repeatable
        self._began = time.time()
        self._scans = 0
        self._tests = 0
        self._due: dict[int, float] = {}
        self._schedule_loads()
        self.scan(device.sample_time)

    @property
    def timestamp(self) -> float:
        """The PLC's calendar time of the last scan, which runs as fast as the scans do."""
        return self._began + (self._scans - 1) * self.device.sample_time

    def scan(self, elapsed: float) -> None:
        """Read the sensor, run the program and hold its output until the next scan."""
        if self.device.begins_test():
            self._tests += 1
            self._schedule_loads()
            if self._repeatable:
                # Noise has stirred the loop for as long as the laptop took to ask. Forget that.
                self.plant.reseed(self._tests)
                self.device.settle(self.plant)
        self.plant.load += self._due.pop(self._scans, 0.0)
        self.plant.step(self.device.scan(self.plant.measure(), elapsed))
        self._scans += 1

    def _schedule_loads(self) -> None:
        for load in self._loads:
            if load.test == self._tests:
                scan = self._scans + round(load.time / self.device.sample_time)
                self._due[scan] = self._due.get(scan, 0.0) + load.size
