"""The headline comparisons of the five sources, ours beside theirs. About ten minutes.

python -m scripts.reproduce
"""

import subprocess
import sys

SCRIPTS = {
    "Zocca: particle filters, reflections and UWB": "reproduce_zocca",
    "Medina: bounds from signal to RTK": "reproduce_medina_bounds",
    "Medina and Bellés: attitude, and the robust filter": "reproduce_attitude",
    "Brack: partial ambiguity resolution": "reproduce_brack",
    "The urban RTK thesis: RTK with an IMU": "reproduce_urban_rtk",
}

if __name__ == "__main__":
    failed = []
    for title, script in SCRIPTS.items():
        print(f"\n# {title}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"scripts.{script}"], check=False).returncode:
            failed.append(script)
    sys.exit(f"These fell short: {', '.join(failed)}" if failed else 0)
