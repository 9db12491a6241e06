"""`python -m codegen spec.py`"""

import sys

if __name__ == "__main__":
    try:
        from codegen.cli.main import main

        status = main(sys.argv[1:])
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        status = 130
    sys.exit(status)
