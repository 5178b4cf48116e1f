import importlib
import sys

sys.modules[__name__] = importlib.import_module("mungo_gym.env.any_env.objective_wrapper")
