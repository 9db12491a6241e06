"""`python -m codegen spec.py`"""

import gc
import sys

if __name__ == "__main__":
    gc.set_threshold(100_000)  # SymPy makes many objects and few cycles
    try:
        from codegen.cli.main import main

        status = main(sys.argv[1:])
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = 130
    gc.freeze()  # or Python would search them all once more as it exits
    sys.exit(status)
