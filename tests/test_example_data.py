import subprocess
import sys

import pandas as pd

from tests.support import ROOT


def test_the_committed_example_is_what_its_script_makes(tmp_path):
    subprocess.run([sys.executable, ROOT / "data/make_synthetic.py", tmp_path], check=True)
    for name in ("buildings.csv", "stations.csv"):
        made, kept = (pd.read_csv(folder / name) for folder in (tmp_path, ROOT / "data/synthetic"))
        pd.testing.assert_frame_equal(made, kept, atol=2e-4)
