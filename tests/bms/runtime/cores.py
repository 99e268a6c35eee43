"""Marks that run a test on the Python core and on the firmware image."""

import pytest

both_cores = pytest.mark.parametrize("core", ["python", "firmware"])

# For a description that few tests share, since building its image takes seconds.
both_cores_with_own_image = pytest.mark.parametrize(
    "core", ["python", pytest.param("firmware", marks=pytest.mark.slow)]
)
