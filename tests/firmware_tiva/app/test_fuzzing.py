"""The parsers of the console, the bridge and the chain, on the host under ASan and UBSan."""

import shutil
import subprocess
from pathlib import Path

import pytest

from bms.firmware.generated import generated_files
from bms.pack import changed, load_pack
from firmware_tiva.build import PORTABLE_FLAGS
from firmware_tiva.headers import SOURCES

HERE = Path(__file__).parent
SANITIZERS = (
    "-O1",
    "-fsanitize=address,undefined",
    "-fno-sanitize-recover=all",
    "-Wno-sign-conversion",  # the instrumentation hides value ranges from gcc
)
pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="the sanitizers need a host gcc")


def generate(pack, folder):
    for name, text in generated_files(pack).items():
        (folder / name).write_text(text)


def fuzz(folder, *sources):
    """Returns the count that the fuzzer prints, which shows that it got somewhere."""
    includes = [f"-I{SOURCES / name}" for name in ("include", "common", "core", "app", "bridge")]
    command = ["gcc", *PORTABLE_FLAGS, *SANITIZERS, *includes, "-I.", *sources, "-o", "fuzzer"]
    subprocess.run(command, cwd=folder, check=True)
    return int(subprocess.run([folder / "fuzzer"], check=True, stdout=subprocess.PIPE).stdout)


def test_the_console_survives_any_keys_readings_and_stored_records(tmp_path):
    pack = changed(load_pack("car"), name='</script>"=1+1*/%sé' + "x" * 20)
    generate(pack, tmp_path)
    names = ("console", "pages", "locations", "text", "records", "storage")
    own = [SOURCES / f"app/{name}.c" for name in names]
    own.append(SOURCES / "common/crc32.c")
    assert fuzz(tmp_path, HERE / "fuzz_console.c", *own, "bms_config.c", "bms_app.c") > 1_000_000


def test_the_bridge_survives_any_requests(tmp_path):
    assert fuzz(tmp_path, HERE / "fuzz_bridge.c", SOURCES / "bridge/bridge.c") > 500


def test_the_chain_driver_survives_any_replies_and_believes_no_corrupt_one(tmp_path):
    tight = {"scan_s": 0.01, "baud": 500_000}  # so that samples come both whole and in two parts
    generate(changed(load_pack("bench"), chain=tight), tmp_path)
    core = [path for path in SOURCES.glob("core/*.c") if not path.name.startswith(("estim", "can"))]
    assert fuzz(tmp_path, HERE / "fuzz_chain.c", *core, "bms_config.c", "bms_chain.c") > 10_000
