"""One side's whole answer to one property, as a user's script would get it. Prints it and the memory used as JSON.

usage: python whole_probe.py ours|storm ROW_AS_JSON
"""

import json
import re
import sys
import warnings
from pathlib import Path


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def ours(row):
    from mungo_gym import MungoWarning, query

    imports = peak_megabytes()
    warnings.simplefilter("ignore", MungoWarning)
    constants = dict(pair.split("=") for pair in row["constants"].split(",") if pair)
    return query(row["model"], row["property"], constants, precision=1e-6).value, imports


def storm(row):
    """Storm's precision is 1e-6, relative, unless it is set."""
    import stormpy

    imports = peak_megabytes()
    program = stormpy.parse_prism_program(row["model"])
    queries = stormpy.parse_properties(row["property"], program)
    program, queries = stormpy.instantiate_constants(program, row["constants"], queries)
    model = stormpy.build_model(program, queries)
    result = stormpy.model_checking(model, queries[0], environment=stormpy.environments.sound())
    return result.get_value(model.initial_states[0]), imports


if __name__ == "__main__":
    side, row = sys.argv[1:]
    answer, imports = {"ours": ours, "storm": storm}[side](json.loads(row))
    print(json.dumps({"answer": answer, "imports": imports, "megabytes": peak_megabytes() - imports}))
