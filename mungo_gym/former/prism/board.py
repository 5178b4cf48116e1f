import importlib
import sys

sys.modules[__name__] = importlib.import_module("mungo_gym.maps.walk")
