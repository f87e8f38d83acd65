"""Install beamctl in each way that users do, into a new environment, and use it away from the checkout.

    python .ci/check_install.py [wheel] [sdist] [git] [editable]

With no argument it checks all of them. The environments use the Python that runs this script.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).absolute().parent.parent
PACKAGES = ("controller", "drivers", "simulated_radio")
SHIPPED = ("config", "deploy")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
DAEMON_CONFIG = "links: {roof: {device: sim}}\nmetrics: {listen: '127.0.0.1:0'}\n"


def expect(condition: object, complaint: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {complaint}")


class Trial:
    """A copy of the project, an empty environment, and an empty folder to work in."""

    def __init__(self, scratch: Path) -> None:
        self.source, self.bin, self.lab = scratch / "source", scratch / "venv/bin", scratch / "lab"
        self.lab.mkdir()
        listed = self.run("git", "-C", ROOT, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
        self.files = {name for name in listed.split("\0") if (ROOT / name).is_file()}
        for name in self.files:
            (self.source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, self.source / name)
        self.run(sys.executable, "-m", "venv", self.bin.parent)

    def run(self, *command: str | Path, **variables: str) -> str:
        done = subprocess.run(
            command, cwd=self.lab, env=ENVIRONMENT | variables, capture_output=True, text=True, timeout=900
        )
        expect(done.returncode == 0, f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
        return done.stdout

    def pip(self, *arguments: str | Path, **variables: str) -> None:
        self.run(self.bin / "pip", "--disable-pip-version-check", *arguments, **variables)

    def beamctl(self, *arguments: str, **variables: str) -> str:
        return self.run(self.bin / "beamctl", *arguments, **variables)

    def files_in(self, folders: tuple[str, ...]) -> set[str]:
        return {name for name in self.files if name.split("/")[0] in folders}

    def expect_page(self, address: str) -> None:
        def get(route: str) -> bytes:
            with build_opener(ProxyHandler({})).open(address + route, timeout=30) as reply:
                return reply.read()

        expect(b"<title>beamctl" in get("/"), "the daemon serves no page")
        expect(json.loads(get("/api/links"))["links"][0]["name"] == "roof", "the page's data lists no link")
        parts = [Path(name).name for name in self.files if "/page/static/" in name and ".html" not in name]
        expect(parts and all(get(f"/static/{name}") for name in parts), "the page lacks a script or style")

    def use(self) -> None:
        """Run the main job and the daemon with its page, and look for the shipped files."""
        for device in ("sim,beams=256,seed=3", "sim,beams=8x8,seed=3"):
            expect(json.loads(self.beamctl("align", "--device", device, "--json"))["link_up"], "no link")

        expect("sivers" in self.beamctl("devices"), "`beamctl devices` lists no Sivers profile")
        written = set(json.loads(self.beamctl("init", "--json"))["written"])
        expect(written == self.files_in(SHIPPED), f"init differs in {written ^ self.files_in(SHIPPED)}")
        self.beamctl("check-config", "--config", "config/beamctl.yaml")
        self.run(self.lab / "deploy/install.sh", DESTDIR=str(self.lab / "staged"))

        (self.lab / "daemon.yaml").write_text(DAEMON_CONFIG)
        serve = [self.bin / "beamctl", "serve", "--config", "daemon.yaml"]
        with subprocess.Popen(
            serve, cwd=self.lab, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True
        ) as daemon:
            try:
                self.beamctl("wait", "--config", "daemon.yaml", "--timeout", "60")
                status = self.beamctl("status", "--config", "daemon.yaml")
                expect("roof" in status, "status lists no link")
                self.expect_page(re.findall(r"http://127.0.0.1:\d+", status)[0])
            finally:
                daemon.terminate()
                log = daemon.communicate(timeout=30)[1]
                expect(daemon.returncode == 0, f"the daemon ended with {daemon.returncode}:\n{log}")


def wheel(trial: Trial) -> None:
    """Build from a tree that earlier builds have littered; the wheel must hold the sources and no litter."""
    (trial.source / "build/lib/controller").mkdir(parents=True)
    (trial.source / "build/lib/controller/litter.py").touch()
    trial.pip("wheel", "--no-deps", "--wheel-dir", trial.lab, trial.source)
    shutil.rmtree(trial.source)

    (built,) = trial.lab.glob("*-py3-none-any.whl")
    with zipfile.ZipFile(built) as archive:
        names = archive.namelist()
    expect(not any("litter" in name for name in names), "the wheel holds files of an earlier build")
    expect(any(name.endswith("/LICENSE") for name in names), "the wheel holds no licence")
    held = {name for name in names if ".dist-info/" not in name}
    wanted = trial.files_in(PACKAGES) | {f"drivers/_shipped/{name}" for name in trial.files_in(SHIPPED)}
    expect(held == wanted, f"the wheel lacks {wanted - held} and should not hold {held - wanted}")
    trial.pip("install", built)


def sdist(trial: Trial) -> None:
    trial.pip("install", "build")
    trial.run(trial.bin / "python", "-m", "build", "--sdist", "--outdir", trial.lab, trial.source)
    shutil.rmtree(trial.source)
    trial.pip("install", *trial.lab.glob("*.tar.gz"))


def git(trial: Trial) -> None:
    identity = ("-c", "user.name=check", "-c", "user.email=check@example.invalid")
    for step in (("init",), ("add", "."), ("commit", "-m", "Check")):
        trial.run("git", "-C", trial.source, *identity, *step)
    trial.pip("install", f"git+{trial.source.as_uri()}")
    shutil.rmtree(trial.source)


def editable(trial: Trial) -> None:
    trial.pip("install", "--editable", trial.source)


WAYS = {way.__name__: way for way in (wheel, sdist, git, editable)}


def main(names: list[str]) -> None:
    expect(set(names) <= set(WAYS), f"choose from {', '.join(WAYS)}")
    for name in names or WAYS:
        started = time.monotonic()
        with TemporaryDirectory() as scratch:
            trial = Trial(Path(scratch))
            WAYS[name](trial)
            trial.use()
        print(f"install check '{name}' passed in {time.monotonic() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
