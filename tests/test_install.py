"""The installer, on a toy project whose packages come from an index on loopback."""

import os
import platform
import shutil
import socket
import subprocess
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.specifiers import SpecifierSet

import install
from conftest import ROOT

linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has two builds of torch")


def wheel(folder, name, version, requires=""):
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as file:
        info = f"{name}-{version}.dist-info"
        head = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        file.writestr(f"{info}/METADATA", head + requires)
        file.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        file.writestr(f"{info}/RECORD", "")


@pytest.fixture
def index(tmp_path, monkeypatch):
    """Enter the toy project. The index's `requests` lists what it was asked for."""

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            server.requests.append(self.path)

    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path))
    server.requests, address = [], f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    wheel(tmp_path / "pypi/torch", "torch", "1.0")
    wheel(tmp_path / "cpu/torch", "torch", "1.0+cpu")
    extras = "Provides-Extra: dask\nProvides-Extra: dev\n"
    wheel(tmp_path, "toy", "1", f"Requires-Dist: torch\n{extras}")
    for name in ("Makefile", "install.py"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "requirements.lock").write_bytes(b"torch==1.0\n")
    (tmp_path / "pyproject.toml").write_bytes(
        b'[build-system]\nrequires = []\nbuild-backend = "toy"\nbackend-path = ["."]\n'
    )
    (tmp_path / "toy.py").write_bytes(
        b"import os, shutil\ndef build_editable(folder, *_, **__):\n"
        b"    return os.path.basename(shutil.copy('toy-1-py3-none-any.whl', folder))\n"
    )
    for name in list(os.environ):
        if name.startswith(("PIP_", "MAKE")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_CACHE_DIR", "1")
    monkeypatch.setenv("PIP_DISABLE_PIP_VERSION_CHECK", "1")
    monkeypatch.setenv("PIP_INDEX_URL", f"{address}/pypi")
    monkeypatch.setenv("MLCM_TORCH_INDEX", f"{address}/cpu")
    monkeypatch.chdir(tmp_path)
    yield server
    server.shutdown()
    server.server_close()


def make(target=".venv/.ready", *options, folder="."):
    command = ["make", target, f"PYTHON={sys.executable}", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


@linux
def test_a_failed_install_says_why_and_the_next_one_takes_the_cpu_build(index, tmp_path_factory):
    Path(".venv/bin").mkdir(parents=True)
    Path(".venv/bin/python").symlink_to("a-python-that-was-removed")
    install.READY.touch()
    Path("requirements.lock").write_bytes(b"torch==7.0\n")
    failed = make()
    assert failed.returncode
    assert "torch==7.0" in failed.stdout
    assert "ERROR" in failed.stdout
    assert "try again" in failed.stderr
    assert not install.READY.exists()

    Path("requirements.lock").write_bytes(b"torch==1.0\n")
    done = make()
    assert done.returncode == 0, done.stdout
    assert "Requirement already" not in done.stdout
    assert [p.name for p in Path(".venv").rglob("torch-*")] == ["torch-1.0+cpu.dist-info"]
    assert "up to date" in make().stdout

    # An environment takes seconds to build, so this one also serves as the original of a copy.
    copy = tmp_path_factory.mktemp("copy") / "a b, (é)"
    subprocess.run(["cp", "-a", Path.cwd(), copy], check=True)
    again = make(folder=copy)
    assert again.returncode == 0, again.stdout
    assert "built in another folder" in again.stdout
    assert str(copy) in install.answer(str(copy / ".venv/bin/pip"), "--version")
    assert "up to date" in make(folder=copy).stdout
    assert "up to date" in make().stdout
    assert "install.py" in make(".venv/.ready", "-n", folder=copy.rename(copy.parent / "m")).stdout


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("head", ["#!{}/bin/python3", "#!/bin/sh\n'''exec' \"{}/bin/python\" $0"])
@pytest.mark.parametrize("fate", ["stays", "linked", "moved", "copied"])
def test_only_an_environment_from_another_folder_is_replaced(
    tmp_path, monkeypatch, fate, head, finished
):
    first, second = tmp_path / "a b", tmp_path / "other"
    (first / ".venv/bin").mkdir(parents=True)
    (first / ".venv/bin/pip").write_text(head.format(first / ".venv"), encoding="utf-8")
    if finished:
        (first / install.READY).touch()
    if fate == "linked":  # as to a disk with more room
        second.mkdir()
        (second / ".venv").symlink_to(first / ".venv")
    elif fate != "stays":
        {"moved": shutil.move, "copied": shutil.copytree}[fate](first, second)
    built = []
    monkeypatch.chdir(first if fate == "stays" else second)
    monkeypatch.setattr(install, "answer", lambda *_: sys.version)
    monkeypatch.setattr(subprocess, "call", lambda command: built.append(command) or 0)
    assert install.make_environment()
    assert bool(built) == (fate in ("moved", "copied"))


def test_make_lock_keeps_conditions_and_the_pins_of_other_platforms(tmp_path):
    for name in ("Makefile", "install.py"):
        shutil.copy(ROOT / name, tmp_path)
    lock, pip = tmp_path / "requirements.lock", tmp_path / install.PYTHON
    mac, old = '; sys_platform == "darwin"\n', '; python_version < "3.12"\n'
    lock.write_bytes(f"appnope==1{mac}gone==1\nold-name==1{old}torch==1\n".encode())
    pip.parent.mkdir(parents=True)
    pip.write_bytes(b"#!/bin/sh\nprintf 'New==3\\nold_name==2\\ntorch==2+cpu\\n'\n")
    pip.chmod(0o755)
    options = ("-o", ".venv/.ready", f"BIN={Path(sys.executable).parent}")
    expected = f"appnope==1{mac}New==3\nold_name==2{old}torch==2\n"
    assert make("lock", *options, folder=tmp_path).returncode == 0
    assert lock.read_text(encoding="utf-8") == expected
    pip.write_bytes(b"#!/bin/sh\nexit 1\n")
    assert make("lock", *options, folder=tmp_path).returncode != 0
    assert lock.read_text(encoding="utf-8") == expected


@pytest.fixture
def installs(index, monkeypatch):
    """What the installer would install, having searched with this environment's pip."""
    asked = []
    monkeypatch.setattr(install, "PIP", [sys.executable, "-m", "pip"])
    monkeypatch.setattr(install, "pip_install", lambda *words: asked.append(words) or True)
    return asked


def test_a_cpu_build_that_pip_sees_needs_no_other_index(index, installs, monkeypatch):
    monkeypatch.setenv("PIP_FIND_LINKS", "cpu/torch")
    install.prefer_cpu_torch()
    assert installs == [("--no-deps", "torch==1.0+cpu")]
    assert index.requests == ["/pypi/torch/"]


@pytest.mark.parametrize("silent", [False, True])
def test_an_index_that_refuses_or_never_answers_is_given_up(installs, monkeypatch, capsys, silent):
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if silent:
            dead.listen()
            monkeypatch.setattr(install, "PATIENCE", 1.5)
        monkeypatch.setenv("MLCM_TORCH_INDEX", f"http://127.0.0.1:{dead.getsockname()[1]}")
        install.prefer_cpu_torch()
    assert installs == []
    assert "taking the default build" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("system", "release", "machine", "python", "named"),
    [
        ("Linux", "2.28", "x86_64", "3.11.2", ""),
        ("Linux", "2.41", "aarch64", "3.14.2", ""),
        ("Darwin", "14.0", "arm64", "3.13.0", ""),
        ("Linux", "2.36", "x86_64", "3.10.13", "not CPython 3.10.13"),
        ("Linux", "2.36", "x86_64", "3.14.1", "not CPython 3.14.1"),
        ("Linux", "2.36", "x86_64", "3.15.0rc1", "not CPython 3.15"),
        ("Linux", "2.17", "x86_64", "3.12.1", "glibc 2.17"),
        ("Linux", "", "x86_64", "3.12.1", "without glibc"),
        ("Darwin", "13.6", "arm64", "3.12.1", "macOS 13.6"),
        ("Darwin", "15.1", "x86_64", "3.12.1", "macOS 15.1 on x86_64"),
        ("Windows", "11", "AMD64", "3.12.1", "runs on Windows"),
    ],
)
def test_platforms_without_wheels_are_refused(monkeypatch, system, release, machine, python, named):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(platform, "python_version", lambda: python)
    monkeypatch.setattr(platform, "mac_ver", lambda: (release, (), machine))
    monkeypatch.setattr(platform, "libc_ver", lambda: (release and "glibc", release))
    assert named in install.refusal()
    assert bool(install.refusal()) == bool(named)


def test_every_installed_pin_admits_every_python_that_we_accept():
    lock = install.read_pins((ROOT / "requirements.lock").read_text(encoding="utf-8"))
    pins = {f"{name}=={version}" for name, version, _ in lock.values()}
    pythons = {f"3.{minor}.{patch}" for minor in range(11, 15) for patch in range(15)} - {"3.14.1"}
    needs = {
        pin: SpecifierSet(package.metadata.get("Requires-Python", ""))
        for package in distributions()
        if (pin := f"{package.name}=={package.version.split('+')[0]}") in pins
    }
    assert len(needs) > 100
    assert {pin: need for pin, need in needs.items() if set(need.filter(pythons)) != pythons} == {}
