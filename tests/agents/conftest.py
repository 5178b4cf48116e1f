import warnings

import pytest


@pytest.fixture(autouse=True)
def any_default_scheme():
    """These tests are about the learners, and some use models that are extreme on purpose."""
    warnings.filterwarnings("ignore", "the default scheme")
