"""There is no Docker engine here, so these check the container files' form and run a script of theirs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import httpx
import yaml

from tests.processes import ROOT, Started, free_ports, running

COMPOSE = ROOT / "deploy/compose.yaml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def test_the_compose_file_follows_the_specification():
    checked = Started("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE).finish()
    assert checked.code == 0, checked.stdout


def test_only_the_ui_and_s3_are_published_and_only_on_loopback():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {"prefect": ["127.0.0.1:4200:4200"], "s3": ["127.0.0.1:8333:8333"]}


def test_s3_is_told_to_fsync_before_anything_is_written(tmp_path):
    service = SERVICES["s3-fsync"]
    assert (service["image"], service["network_mode"]) == (SERVICES["s3"]["image"], "service:s3")
    assert SERVICES["register"]["depends_on"]["s3-fsync"] == {"condition": "service_completed_successfully"}
    master, filer, *others = free_ports(6)
    # The shell takes a gRPC port after a dot.
    addresses = {"9333": f"{master}.{others[0]}", "8888": f"{filer}.{others[1]}"}
    names = (
        "master.port",
        "filer.port",
        "master.port.grpc",
        "filer.port.grpc",
        "volume.port",
        "volume.port.grpc",
    )
    ports = [f"-{name}={port}" for name, port in zip(names, (master, filer, *others), strict=True)]
    flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-filer", *ports]
    script, count = re.subn(
        "9333|8888", lambda port: addresses[port[0]], service["command"][0].replace("$$", "$")
    )
    assert count == 2
    with running("weed", "server", f"-dir={tmp_path}", *flags, log=tmp_path / "log"):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(
            [*service["entrypoint"], script], env=os.environ | {"PATH": path}, check=True, timeout=150
        )
        stored = httpx.get(f"http://127.0.0.1:{filer}/etc/seaweedfs/filer.conf", trust_env=False).json()
    assert [(rule["locationPrefix"], rule["fsync"]) for rule in stored["locations"]] == [("/buckets/", True)]


def test_no_secret_has_a_default():
    example = dict(re.findall(r"^(\w+)=(.*)$", (ROOT / "deploy/.env.example").read_text(), re.MULTILINE))
    assert set(re.findall(r"\$\{(\w+):\?", COMPOSE.read_text())) == set(example)
    assert [name for name, value in example.items() if value] == ["SETBACK_SCHEDULE__CRON"]
    for service in SERVICES.values():
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|KEY|AUTH|DATABASE", name):
                assert ":?" in value, name


def test_the_image_is_locked_has_its_sources_and_does_not_run_as_root():
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    assert re.findall(r"^USER (\w+)", dockerfile, re.MULTILINE) == ["setback"]
    assert dockerfile.count("uv sync") == dockerfile.count("uv sync --locked") > 0
    copied = [
        name
        for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.MULTILINE)
        for name in line.split()
    ]
    admitted = (ROOT / "deploy/Dockerfile.dockerignore").read_text().split()
    assert copied
    assert all((ROOT / name).exists() and f"!{name}" in admitted for name in copied)
