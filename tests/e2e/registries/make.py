"""Usage: make.py FORMAT DIRECTORY

Writes a repository with one package of 2 MB. DIRECTORY/index is for https://index.test, and DIRECTORY/store for
https://store.test. For npm, DIRECTORY/npm is the storage of Verdaccio.
"""
import base64
import hashlib
import io
import json
import os
import random
import subprocess
import sys
import tarfile
import time
import zipfile
from pathlib import Path

ROOT = Path(sys.argv[2])
PAYLOAD = random.Random(1).randbytes(2_000_000)


def write(path, content):
    file = ROOT / path
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    last_month = time.time() - 30 * 86400
    os.utime(file, (last_month, last_month))


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(files):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return out.getvalue()


def sha256(content):
    return hashlib.sha256(content).digest()


def b64(content):
    return base64.b64encode(content).decode()


def pypi():
    metadata = b"Metadata-Version: 2.1\nName: sample\nVersion: 1.0\n"
    wheel = zipped({"sample/payload": PAYLOAD, "sample-1.0.dist-info/METADATA": metadata,
                    "sample-1.0.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
                    "sample-1.0.dist-info/RECORD": ""})
    digest = hashlib.blake2b(wheel, digest_size=32).hexdigest()
    path = f"packages/{digest[:2]}/{digest[2:4]}/{digest[4:]}/sample-1.0-py3-none-any.whl"
    write(f"store/{path}", wheel)
    write(f"store/{path}.metadata", metadata)
    write("index/simple/sample/index.html",
          f'<!DOCTYPE html><html><body><a href="https://store.test/{path}#sha256={sha256(wheel).hex()}" '
          f'data-core-metadata="true">sample-1.0-py3-none-any.whl</a></body></html>')


def npm():
    for name, file in (("sample", "sample-1.0.0.tgz"), ("@scope/part", "part-1.0.0.tgz")):
        manifest = {"name": name, "version": "1.0.0"}
        tarball = tarred({"package/package.json": json.dumps(manifest).encode(), "package/payload": PAYLOAD})
        manifest["dist"] = {"tarball": f"https://npm.test/{name}/-/{file}", "shasum": hashlib.sha1(tarball).hexdigest(),
                            "integrity": "sha512-" + b64(hashlib.sha512(tarball).digest())}
        write(f"npm/{name}/{file}", tarball)
        write(f"npm/{name}/package.json", json.dumps({
            "name": name, "versions": {"1.0.0": manifest}, "dist-tags": {"latest": "1.0.0"}, "_rev": "1-0",
            "time": {"modified": "2020-01-01T00:00:00Z", "1.0.0": "2020-01-01T00:00:00Z"},
            "_attachments": {file: {}}, "_distfiles": {}, "_uplinks": {}}))


def cargo():
    crate = tarred({"sample-1.0.0/Cargo.toml": b'[package]\nname = "sample"\nversion = "1.0.0"\n',
                    "sample-1.0.0/src/lib.rs": b"", "sample-1.0.0/payload": PAYLOAD})
    write("store/crates/sample/1.0.0/download", crate)
    write("index/config.json", '{"dl": "https://store.test/crates"}')
    write("index/sa/mp/sample",
          json.dumps({"name": "sample", "vers": "1.0.0", "deps": [], "cksum": sha256(crate).hex(), "features": {}}))


def go():
    module, version = "example.test/Sample", "v1.0.0"
    mod = f"module {module}\n".encode()
    files = {f"{module}@{version}/{name}": content
             for name, content in {"go.mod": mod, "payload": PAYLOAD, "sample.go": b"package sample\n"}.items()}
    base = "index/example.test/!sample/@v/"
    write(base + "list", version + "\n")
    write(base + version + ".info", json.dumps({"Version": version, "Time": "2020-01-01T00:00:00Z"}))
    write(base + version + ".mod", mod)
    write(base + version + ".zip", zipped(files))

    # A checksum database whose signed log has that one record.
    def h1(contents):
        return "h1:" + b64(sha256("".join(f"{sha256(c).hex()}  {n}\n" for n, c in sorted(contents.items())).encode()))

    def openssl(*arguments):
        return subprocess.run(["openssl", *arguments], cwd=ROOT, check=True, capture_output=True).stdout

    record = f"{module} {version} {h1(files)}\n{module} {version}/go.mod {h1({'go.mod': mod})}\n"
    leaf = sha256(b"\0" + record.encode())
    tree = f"go.sum database tree\n1\n{b64(leaf)}\n"
    write("tree", tree)
    openssl("genpkey", "-algorithm", "ed25519", "-out", "log.key")
    key = b"\1" + openssl("pkey", "-in", "log.key", "-pubout", "-outform", "DER")[-32:]
    key_id = sha256(b"sum.test\n" + key)[:4]
    note = f"{tree}\n\u2014 sum.test {b64(key_id + openssl('pkeyutl', '-sign', '-rawin', '-inkey', 'log.key', '-in', 'tree'))}\n"
    write("sumdb-key", f"sum.test+{key_id.hex()}+{b64(key)}")
    for path, content in {"supported": "", "latest": note, "tile/8/0/000.p/1": leaf,
                          f"lookup/example.test/!sample@{version}": f"0\n{record}\n{note}"}.items():
        write("index/sumdb/sum.test/" + path, content)


def maven():
    # Maven adds the second to every extension.
    for group, name, version, content in (("test", "sample", "1.0", PAYLOAD), ("org.codehaus.plexus", "plexus-utils", "1.1", b"")):
        names = f"<groupId>{group}</groupId><artifactId>{name}</artifactId>"
        files = {
            f"{version}/{name}-{version}.jar": zipped({"payload": content}),
            f"{version}/{name}-{version}.pom":
                f"<project><modelVersion>4.0.0</modelVersion>{names}<version>{version}</version></project>".encode(),
            "maven-metadata.xml":
                f"<metadata>{names}<versioning><versions><version>{version}</version></versions></versioning></metadata>".encode()}
        for path, file in files.items():
            path = f"index/maven2/{group.replace('.', '/')}/{name}/{path}"
            write(path, file)
            write(path + ".sha1", hashlib.sha1(file).hexdigest())


def apt():
    write("package/DEBIAN/control",
          "Package: sample\nVersion: 1\nArchitecture: all\nMaintainer: Tests <tests@example.org>\nDescription: sample\n")
    write("package/payload", PAYLOAD)
    subprocess.run(["dpkg-deb", "-Znone", "--build", "package", "sample.deb"], cwd=ROOT, check=True, capture_output=True)
    package = (ROOT / "sample.deb").read_bytes()
    write("index/pool/sample_1_all.deb", package)
    index = ("Package: sample\nVersion: 1\nArchitecture: all\nFilename: pool/sample_1_all.deb\n"
             f"Size: {len(package)}\nSHA256: {sha256(package).hex()}\n").encode()
    write("index/dists/stable/main/binary-all/Packages", index)
    write("index/dists/stable/Release", "Suite: stable\nComponents: main\nArchitectures: all\n"
          f"Date: Wed, 01 Jan 2020 00:00:00 UTC\nSHA256:\n {sha256(index).hex()} {len(index)} main/binary-all/Packages\n")


write("payload", PAYLOAD)
{"pypi": pypi, "npm": npm, "cargo": cargo, "go": go, "maven": maven, "apt": apt}[sys.argv[1]]()
