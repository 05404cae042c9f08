"""Build `.venv` at the versions of `requirements.lock`. The Makefile runs this.

`install.py lock` goes the other way, and writes the versions in `.venv` to that file.

It keeps to the standard library and to the syntax of Python 3.6, so that it can refuse an old one.
"""

import os
import platform
import re
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

VENV = Path(".venv")
READY = VENV / ".ready"
LOCK = Path("requirements.lock")
PYTHON = str(VENV / "bin/python")
PIP = [PYTHON, "-m", "pip", "--disable-pip-version-check"]
TORCH_INDEX = "https://download.pytorch.org/whl/cpu"
PATIENCE = 15  # seconds for an index to list its builds of torch

# A list of what to hide, not of what to show: pip explains some failures in ordinary lines.
NOISE = re.compile(
    r"\s*(Collecting|Requirement already|Using cached|Obtaining|Looking in|Processing|Created wheel"
    r"|Stored in|Successfully|Attempting uninstall|Found existing|Uninstalling|Building wheels"
    r"|WARNING: Location 'file:|[-\\|/]?\s*done$"
    r"|(Installing|Checking if|Getting|Preparing|Building) .*(started|'done'|\.\.\.( done)?)$"
    r"|(Downloading|\u2501).*\d (kB|bytes)(?!/))"
)
ESCAPES = re.compile(r"\x1b\[[\d;?]*[a-zA-Z]|.\x08")


def refusal() -> str:
    """Why the pinned packages cannot be installed here, or nothing if they can."""
    system, machine, version = platform.system(), platform.machine(), platform.python_version()
    if system == "Darwin":
        release = platform.mac_ver()[0]
        supported = machine == "arm64" and numbers(release) >= (14,)
        found = f"macOS {release} on {machine}"
    elif system == "Linux":
        libc, release = platform.libc_ver()
        modern = libc == "glibc" and numbers(release) >= (2, 28)
        supported = modern and machine in ("x86_64", "aarch64") and sys.maxsize > 2**32
        found = f"Linux on {machine} " + (f"with {libc} {release}" if libc else "without glibc")
    else:
        supported, found = False, system
    if not supported:
        return (
            "This needs 64-bit Linux (x86-64 or ARM, glibc 2.28 or newer; WSL on Windows) or "
            f"macOS 14 or newer on Apple silicon, but this Python runs on {found}."
        )
    kind = platform.python_implementation()
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        kind = "free-threaded Python"
    # networkx, which torch needs, excludes 3.14.1.
    if kind != "CPython" or not (3, 11) <= numbers(version) < (3, 15) or version == "3.14.1":
        return (
            f"This needs CPython 3.11 to 3.14 (except 3.14.1), not {kind} {version}: "
            "name another, as in `make paper PYTHON=python3.13`."
        )
    return ""


def numbers(version: str) -> "tuple[int, ...]":
    return tuple(map(int, re.findall(r"\d+", version)))


def say(message: str) -> None:
    print(message, flush=True)


def answer(*command: str) -> str:
    """What a command prints, or nothing if it fails or takes too long."""
    try:
        output = subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=PATIENCE)
    except (OSError, subprocess.SubprocessError):
        return ""
    return output.decode(errors="replace").strip()


def was_built_elsewhere() -> bool:
    """Whether `.venv` was moved or copied here. Its scripts then start the old place's Python."""
    script = VENV / "bin/pip"
    named = script.is_file() and re.search(rb"(/.*)/bin/python", script.read_bytes())
    if not named:
        return False
    return Path(os.fsdecode(named.group(1))).resolve() != VENV.resolve()


def make_environment() -> bool:
    """Keep a `.venv` that was finished here, or that this Python began here. Replace any other."""
    maker = answer(PYTHON, "-c", "import pip, sys; print(sys.version)")
    finished = READY.exists()
    if finished:
        READY.unlink()
    moved = was_built_elsewhere()
    if maker and not moved and (finished or maker == sys.version):
        return True
    if VENV.is_symlink():
        VENV.unlink()  # --clear would empty the folder that it points to
    elif moved:
        say("Replacing .venv, which was built in another folder and would run the code there.")
    elif VENV.exists():
        say("Replacing .venv, which is broken or which another Python left unfinished.")
    return subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]) == 0


def pip_install(*arguments: str) -> bool:
    """Run pip. A terminal shows its routine lines only in passing, and a log not at all."""
    live = sys.stdout.isatty()
    reader, writer = os.openpty() if live else os.pipe()  # pip draws its bars only on a terminal
    command = [*PIP, "install", "--no-input", "--only-binary", ":all:", *arguments]
    environment = dict(os.environ, PYTHONIOENCODING="utf-8")
    process = subprocess.Popen(command, stdout=writer, stderr=writer, env=environment)
    os.close(writer)
    wipe = ""
    # Linux ends a terminal's output with an OSError.
    with open(reader, encoding="utf-8", errors="replace", newline="") as lines, suppress(OSError):
        for line in lines:
            text = ESCAPES.sub("", line).strip()
            if text.startswith("Installing collected packages"):
                line = f"Unpacking {text.count(',') + 1} package(s) ...\n"
            elif NOISE.match(text):
                line = f"{text[:79]}\r" if live else ""
            sys.stdout.buffer.write((wipe + line).encode())
            sys.stdout.flush()
            wipe = "\x1b[K" if live and line.endswith("\r") else ""
    if live:
        print("\x1b[K\x1b[?25h", end="", flush=True)  # a hidden line may have restored the cursor
    return process.wait() == 0


def read_pins(text: str) -> "dict[str, tuple[str, str, str]]":
    """The name, version and condition of each `name==version; condition`, by its standard name."""
    pins = re.findall(r"^([\w.-]+)==([^;\s]+)(.*?)\s*$", text, re.MULTILINE)
    return {re.sub(r"[-_.]+", "-", pin[0]).lower(): pin for pin in pins}


def write_lock() -> None:
    """Pin what is installed. Keep the conditions, and the pins that only other platforms need."""
    freeze = [*PIP, "freeze", "--all", "--exclude", "pip", "--exclude-editable"]
    installed = read_pins(subprocess.check_output(freeze).decode())
    old = read_pins(LOCK.read_text(encoding="utf-8"))
    conditions = {key: condition for key, (_, _, condition) in old.items() if condition}
    pins = {key: old[key] for key in conditions}
    for key, (name, version, _) in installed.items():
        release = version.split("+")[0]  # torch's "+cpu" exists only on Linux
        pins[key] = (name, release, conditions.get(key, ""))
    in_order = sorted(pins.values(), key=lambda pin: pin[0].lower())
    lines = [f"{name}=={version}{condition}\n" for name, version, condition in in_order]
    LOCK.write_text("".join(lines), encoding="utf-8")


def prefer_cpu_torch() -> None:
    """Install torch's CPU build from pip's own sources, or else from torch's index."""
    _, version, _ = read_pins(LOCK.read_text(encoding="utf-8"))["torch"]
    installed = answer(PYTHON, "-c", "import importlib.metadata as m; print(m.version('torch'))")
    if installed.split("+")[0] == version:
        return
    build, index = f"{version}+cpu", os.environ.get("MLCM_TORCH_INDEX") or TORCH_INDEX
    say("Looking for torch's CPU build ...")
    for source in ([], ["--index-url", index]):
        listed = answer(*PIP, "index", "versions", "--retries", "0", *source, "torch")
        if build in listed and pip_install("--no-deps", *source, f"torch=={build}"):
            return
    say(
        f"Could not get torch {build} from {index}, so taking the default build, which brings "
        "about 3 GB of CUDA. To avoid that, press Ctrl-C and set MLCM_TORCH_INDEX to a mirror."
    )


def main() -> str:
    """Install, and return the reason if that fails."""
    if refusal():
        return refusal()
    say(f"Setting up {VENV}, which takes a few minutes the first time.")
    if not make_environment():
        return "Could not create .venv; see above. Debian and Ubuntu need the package python3-venv."
    if platform.system() == "Linux":
        prefer_cpu_torch()
    say("Fetching the packages of requirements.lock ...")
    if not pip_install("--constraint", str(LOCK), "--editable", ".[dask,dev]"):
        return (
            "The install failed for the reason above. (A conflict with a constraint usually means "
            "that pip cannot get that version for this Python.) Run the same command to try again."
        )
    READY.write_bytes(os.getcwdb())  # the Makefile compares this with its own folder
    return ""


if __name__ == "__main__":
    try:
        if sys.argv[1:] == ["lock"]:
            write_lock()
        else:
            sys.exit(main() or 0)
    except KeyboardInterrupt:
        sys.exit("The install was interrupted. Run the same command to go on.")
