"""A module path of release 0.1, which saved files and programs may name. The library never imports it."""

import importlib
import sys

sys.modules[__name__] = importlib.import_module("mungo_gym.env.task")
