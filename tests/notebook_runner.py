"""What the process of one notebook does."""

import json
import os
import sys

LIBRARIES = [
    "IPython.core.interactiveshell",
    "grlit.baselines",
    "grlit.datasets",
    "grlit.plots",
    "grlit.studies",
    "numba.cpython.builtins",
    "numba.np.arraymath",
    "pytest",
    "sklearn.ensemble",
]


def run(path, log, environment):
    """Run the code cells in an IPython shell, and draw their figures. Stop at the first error."""
    import matplotlib.pyplot as plt
    from IPython.core.interactiveshell import InteractiveShell
    from joblib.externals.loky import reusable_executor
    from traitlets.config import Config

    os.environ.update(environment)
    os.chdir(path.parent)
    sys.path.insert(0, "")
    sys.stdout = sys.stderr = open(log, "w", buffering=1, encoding="utf-8")
    plt.switch_backend("Agg")
    shell = InteractiveShell.instance(
        config=Config(HistoryManager={"enabled": False}), colors="nocolor"
    )
    try:
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                shell.run_cell("".join(cell["source"])).raise_error()
                for number in plt.get_fignums():
                    plt.figure(number).canvas.draw()
                plt.close("all")
    finally:
        if reusable_executor._executor is not None:  # or the process would wait for idle workers
            reusable_executor._executor.shutdown()
