"""Lets the workers of one test run share what a compiler made, so that each thing is built once.

The folder lasts for that run alone, so a change to the sources can never meet an old build.
"""

import atexit
import hashlib
import os
import pickle
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from firmware_tiva.build import build_image, choose_compiler

# The first process makes the folder, and the workers that it starts inherit the name.
if "BMS_TEST_BUILDS" not in os.environ:
    os.environ["BMS_TEST_BUILDS"] = tempfile.mkdtemp(prefix="bms-builds-")
    atexit.register(shutil.rmtree, os.environ["BMS_TEST_BUILDS"], ignore_errors=True)
BUILDS = Path(os.environ["BMS_TEST_BUILDS"])


def built_once(inputs, build):
    """The folder that `build(folder)` has filled for these inputs, now or earlier in this run."""
    finished = BUILDS / hashlib.sha256(repr(inputs).encode()).hexdigest()
    if not finished.exists():
        scratch = Path(tempfile.mkdtemp(dir=BUILDS))
        build(scratch)
        with suppress(OSError):  # another worker was faster
            scratch.rename(finished)
    return finished


def shared_image(generated, compiler=None, objects=()):
    """The result of `build_image`."""

    def build(folder):
        image = build_image(generated, compiler, objects)
        (folder / "image").write_bytes(pickle.dumps(image))

    folder = built_once((generated, choose_compiler(compiler), objects), build)
    return pickle.loads((folder / "image").read_bytes())
