"""Run the README's example outside the checkout: from a wheel, and from a git install."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# An editable install would quietly supply any module that the copy under test lacks.
RUN_EXAMPLE = """
import runpy, sys
runpy.run_path("example.py", run_name="__main__")
files = [m.__file__ for name, m in sys.modules.items() if name.split(".")[0] == "dolfinx_bts"]
strays = [file for file in files if not file.startswith(sys.argv[1])]
assert files, "the example does not import dolfinx_bts"
assert not strays, f"not imported from the installed copy: {strays}"
"""


def python(*arguments, **options):
    subprocess.run([sys.executable, *map(str, arguments)], check=True, timeout=900, **options)


def package_files(parent):
    package = parent / "dolfinx_bts"
    return {
        file.relative_to(parent) for kind in ("*.py", "py.typed") for file in package.rglob(kind)
    }


def check_install(source, folder, example):
    """Install without dependencies into a new folder, and run the example with that copy."""
    print(f"Running the README's example with {source}", flush=True)
    site, work = folder / "site", folder / "work"
    work.mkdir(parents=True)
    (work / "example.py").write_text(example, encoding="utf-8")
    python("-m", "pip", "install", "--quiet", "--no-deps", "--target", site, source, cwd=work)
    if lacking := package_files(ROOT) - package_files(site):
        sys.exit(f"{source} lacks {sorted(map(str, lacking))}: not packaged, or not committed")
    # Other entries stay: the Docker image finds DOLFINx through PYTHONPATH.
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    path = os.pathsep.join([str(site), *(entry for entry in inherited if entry)])
    environment = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(folder / "kernels")}
    python("-c", RUN_EXAMPLE, site, cwd=work, env=environment)


def main():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    block = re.search(r"^```python\n(.*?)^```", readme, re.MULTILINE | re.DOTALL)
    if block is None:
        sys.exit("README.md has no Python example")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        python("-m", "build", "--quiet", "--outdir", folder, ROOT, cwd=folder)
        (wheel,) = folder.glob("*.whl")
        check_install(wheel, folder / "wheel", block[1])
        check_install(f"git+{ROOT.as_uri()}", folder / "git", block[1])
    print("Both installs run the README's example.")


if __name__ == "__main__":
    main()
