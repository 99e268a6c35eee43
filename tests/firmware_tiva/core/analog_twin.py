"""The Python conversions of analog inputs, noted so that analog.c can be held to the same."""

import subprocess
from array import array
from pathlib import Path

from bms.core import analog
from bms.core.derive import settings_for
from bms.core.thermometry import Thermometer
from bms.firmware.chain_tables import chain_files
from bms.firmware.core_tables import core_header
from tests.firmware_tiva.core.twin import COMPILER, NONE, SANITIZERS, SOURCES
from tests.shared_builds import built_once

CURRENT, TEMPERATURE, DC_LINK = range(3)


class AnalogTwin:
    """Notes its inputs in `steps` and its results in `reports`, as analog_replay.c has them."""

    def __init__(self, pack):
        self._pack = pack
        self._converter = analog.converter_for(pack.current)
        self._thermometer = Thermometer.of(pack.temperatures)
        self.steps = array("i")
        self.reports = array("i")

    def current(self, *inputs_uv):
        """The current in mA, and whether the sensor has failed."""
        current_ma, failed = self._converter.read(inputs_uv)
        self.steps.extend([CURRENT, *inputs_uv])
        self.reports.extend([NONE if current_ma is None else current_ma, failed])
        return current_ma, failed

    def temperature_dc(self, word):
        (value_dc,) = self._thermometer.read_dc([word])
        self.steps.extend([TEMPERATURE, word])
        self.reports.append(value_dc)
        return value_dc

    def dc_link_mv(self, pin_mv):
        value_mv = analog.dc_link_mv(self._pack.relays, pin_mv)
        self.steps.extend([DC_LINK, pin_mv])
        self.reports.append(value_mv)
        return value_mv

    def generated(self):
        """The text of each generated header by its name, and that of the tables."""
        chain_header, tables = chain_files(self._pack)
        config_header = core_header(settings_for(self._pack))
        return {"bms_config.h": config_header, "bms_chain.h": chain_header}, tables

    def assert_c_agrees(self):
        headers, tables = self.generated()
        program = _program(tuple(headers.items()), tables)
        run = subprocess.run([program], input=self.steps.tobytes(), capture_output=True)
        assert run.returncode == 0, run.stderr.decode()
        assert array("i", run.stdout) == self.reports


def _program(headers, tables):
    def build(folder):
        for name, text in (*headers, ("tables.c", tables)):
            (folder / name).write_text(text)
        sources = [SOURCES / "analog.c", Path(__file__).with_name("analog_replay.c"), "tables.c"]
        flags = ["-std=c11", *SANITIZERS, "-I.", f"-I{SOURCES}"]
        subprocess.run([COMPILER, *flags, *sources, "-o", "replay"], cwd=folder, check=True)

    return built_once(("analog", headers, tables), build) / "replay"
