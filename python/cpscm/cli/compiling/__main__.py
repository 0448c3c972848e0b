"""What run.sh calls: `cpscm doctor --compile` without the other checks."""

import sys

from ...errors import InputError
from .processes import compile_missing

if __name__ == "__main__":
    try:
        compile_missing()
    except (InputError, OSError) as error:
        sys.exit(f"cpscm: {error}")
    except KeyboardInterrupt:
        print("cpscm: interrupted. The kernels compiled so far are kept", file=sys.stderr)
        sys.exit(130)
