#!/usr/bin/python3
"""Usage: oci.py image DIRECTORY [LAYER_SIZE [LAYERS]] | oci.py registry FILES

`image` writes an OCI layout with the tag 1, whose layers are random. `registry` writes the configuration and keys for
Debian's docker-registry as registry.test, which redirects to store.test, and tokens for each user under FILES/tokens.
"""
import base64
import gzip
import hashlib
import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import time
from pathlib import Path

TYPES = "application/vnd.oci.image."


def write_image(directory: Path, layer_size: int = 2_000_000, layer_count: int = 2) -> None:
    (directory / "blobs/sha256").mkdir(parents=True)

    def add(kind: str, content: bytes) -> dict:
        digest = hashlib.sha256(content).hexdigest()
        (directory / "blobs/sha256" / digest).write_bytes(content)
        return {"mediaType": TYPES + kind, "digest": "sha256:" + digest, "size": len(content)}

    layers, unpacked = [], []
    for number in range(layer_count):
        archive, entry = io.BytesIO(), tarfile.TarInfo(f"payload{number}")
        entry.size = layer_size
        with tarfile.open(fileobj=archive, mode="w") as tar:
            tar.addfile(entry, io.BytesIO(os.urandom(layer_size)))
        unpacked.append("sha256:" + hashlib.sha256(archive.getvalue()).hexdigest())
        layers.append(add("layer.v1.tar+gzip", gzip.compress(archive.getvalue(), 0)))
    machine = {"os": "linux", "architecture": {"x86_64": "amd64", "aarch64": "arm64"}.get(platform.machine())}
    config = add("config.v1+json", json.dumps({**machine, "rootfs": {"type": "layers", "diff_ids": unpacked},
                                               "history": [{"created": "2020-01-01T00:00:00Z"}] * layer_count}).encode())
    manifest = add("manifest.v1+json", json.dumps({"schemaVersion": 2, "config": config, "layers": layers}).encode())
    index = add("index.v1+json", json.dumps({"schemaVersion": 2, "manifests": [{**manifest, "platform": machine}]}).encode())
    tagged = {**index, "annotations": {"org.opencontainers.image.ref.name": "1"}}
    (directory / "index.json").write_text(json.dumps({"schemaVersion": 2, "manifests": [tagged]}))
    (directory / "oci-layout").write_text('{"imageLayoutVersion": "1.0.0"}')


def write_registry(files: Path) -> None:
    key, certificate = files / "token.key", files / "token.pem"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=tokens", "-keyout", key,
                    "-out", certificate], check=True, capture_output=True)

    def encoded(content: bytes) -> str:
        return base64.urlsafe_b64encode(content).decode().rstrip("=")

    (files / "tokens").mkdir()
    everything = ["pull", "push"]
    for user, rights in {"anonymous": {"open": ["pull"]}, "member": {"open": everything, "closed": everything}}.items():
        header = {"typ": "JWT", "alg": "RS256", "x5c": ["".join(certificate.read_text().splitlines()[1:-1])]}
        access = [{"type": "repository", "name": "library/" + name, "actions": actions} for name, actions in rights.items()]
        claims = {"iss": "tokens", "sub": user, "aud": "registry", "exp": int(time.time()) + 3600, "access": access}
        signed = ".".join(encoded(json.dumps(part).encode()) for part in (header, claims))
        signature = subprocess.run(["openssl", "dgst", "-sha256", "-sign", key], input=signed.encode(), check=True,
                                   capture_output=True).stdout
        (files / "tokens" / user).write_text(json.dumps({"access_token": f"{signed}.{encoded(signature)}"}))
    (files / "registry.json").write_text(json.dumps({
        "version": "0.1",
        "storage": {"filesystem": {"rootdirectory": str(files / "blobs")}},
        "middleware": {"storage": [{"name": "redirect", "options": {"baseurl": "https://store.test"}}]},
        "auth": {"token": {"realm": "https://auth.test/token", "service": "registry", "issuer": "tokens",
                           "rootcertbundle": str(certificate)}},
        "http": {"addr": ":443", "tls": {"certificate": str(files / "registry.pem"), "key": str(files / "registry.key")}},
    }))


if sys.argv[1] == "image":
    write_image(Path(sys.argv[2]), *map(int, sys.argv[3:]))
else:
    write_registry(Path(sys.argv[2]))
