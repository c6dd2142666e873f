import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "sionna_link.py"


def test_ckmap_lowers_the_bit_error_rate_of_a_sionna_link():
    output = subprocess.run([sys.executable, EXAMPLE], capture_output=True, text=True, check=True).stdout
    rates = {line[:22].strip(): float(line.split()[-2]) for line in output.splitlines()[1:]}
    assert rates["ckmap"] < rates["Sionna least squares"] / 3
    assert rates["ckmap"] < rates["Sionna LMMSE"]
    assert rates["ckmap"] < 1.3 * rates["true channel"]
