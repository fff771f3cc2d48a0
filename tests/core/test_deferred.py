import subprocess
import sys

PROGRAM = """
import sys
from regionrisk.core.deferred import defer_unused_modules
defer_unused_modules()
import numpy, scipy.spatial, scipy.special
assert "numpy.f2py.crackfortran" not in sys.modules
assert "scipy.spatial.transform._rotation" not in sys.modules

from scipy.spatial.transform import Rotation
numpy.testing.assert_allclose(Rotation.from_euler("z", 90, degrees=True).apply([1, 0, 0]), [0, 1, 0], atol=1e-12)
import numpy.f2py.crackfortran
"""


def test_unused_modules_wait_and_still_work_when_they_are_needed():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
