"""Usage: make.py FORMAT DIRECTORY [private]

Writes a repository with one package of 2 MB. DIRECTORY/NAME is for https://NAME.test. DIRECTORY/npm is also the storage
of Verdaccio. A private repository has its files at the host of its index, and a wheel or a crate behind a signed link.

For tests/interop/package_hosts.cpp, FILE.head has headers to send with FILE, or a whole response if it starts with a
status line. FILE.HEAD takes its place for a HEAD. SIGNATURE in those is new for each response.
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
PRIVATE = sys.argv[3:] == ["private"]
PAYLOAD = random.Random(1).randbytes(2_000_000)
JSON = "Content-Type: application/json"


def write(path, content, *head):
    if head:
        write(path + ".head", "".join(line + "\r\n" for line in head))
    file = ROOT / path
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content.encode() if isinstance(content, str) else content)
    last_month = time.time() - 30 * 86400
    os.utime(file, (last_month, last_month))


def redirect(path, location, *head, status="302 Found"):
    write(path, "", f"HTTP/1.1 {status}", f"Location: {location}", "Content-Length: 0", *head)


def signed_link(content):
    path = f"objects/{sha256(content).hex()[:12]}"
    write(f"cdn/{path}", content, "Content-Type: application/octet-stream")
    return f"https://cdn.test/{path}?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Expires=300&X-Amz-Signature=SIGNATURE"


def release_asset(project, tag, name, content):
    """As GitHub serves it. Returns its URL."""
    path = f"{project}/releases/download/{tag}/{name}"
    redirect(f"store/{path}", signed_link(content), "Cache-Control: no-cache")
    return f"https://store.test/{path}"


def package_file(path, content):
    """Returns its URL."""
    if not PRIVATE:
        write(f"store/{path}", content)
        return f"https://store.test/{path}"
    redirect(f"index/{path}", signed_link(content))
    return f"https://index.test/{path}"


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(files, compression="gz"):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:" + compression) as archive:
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
    if PRIVATE:
        path = "files/sample-1.0-py3-none-any.whl"
    link = package_file(path, wheel)
    package_file(f"{path}.metadata", metadata)
    write("index/simple/sample/index.html",
          f'<!DOCTYPE html><html><body><a href="{link}#sha256={sha256(wheel).hex()}" '
          f'data-core-metadata="true">sample-1.0-py3-none-any.whl</a></body></html>', "Content-Type: text/html")


def npm():
    for name, file in (("sample", "sample-1.0.0.tgz"), ("@scope/part", "part-1.0.0.tgz")):
        manifest = {"name": name, "version": "1.0.0"}
        tarball = tarred({"package/package.json": json.dumps(manifest).encode(), "package/payload": PAYLOAD})
        manifest["dist"] = {"tarball": f"https://npm.test/{name}/-/{file}", "shasum": hashlib.sha1(tarball).hexdigest(),
                            "integrity": "sha512-" + b64(hashlib.sha512(tarball).digest())}
        for path in (f"{name}/{file}", f"{name}/-/{file}"):
            write(f"npm/{path}", tarball)
        metadata = {
            "name": name, "versions": {"1.0.0": manifest}, "dist-tags": {"latest": "1.0.0"},
            "time": {"modified": "2020-01-01T00:00:00Z", "1.0.0": "2020-01-01T00:00:00Z"}}
        write(f"npm/{name}/index.html", json.dumps(metadata), JSON)
        write(f"npm/{name}/package.json",
              json.dumps({**metadata, "_rev": "1-0", "_attachments": {file: {}}, "_distfiles": {}, "_uplinks": {}}))


def cargo():
    crate = tarred({"sample-1.0.0/Cargo.toml": b'[package]\nname = "sample"\nversion = "1.0.0"\n',
                    "sample-1.0.0/src/lib.rs": b"", "sample-1.0.0/payload": PAYLOAD})
    base = package_file("crates/sample/1.0.0/download", crate).removesuffix("/sample/1.0.0/download")
    write("index/config.json", json.dumps({"dl": base, "auth-required": PRIVATE}))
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


def conda():
    # A channel with neither shards nor compressed indexes, so clients meet a 404 before each index.
    record = {"name": "sample", "version": "1.0", "build": "0", "build_number": 0, "depends": [], "subdir": "noarch",
              "noarch": "generic"}
    paths = [{"_path": "payload", "path_type": "hardlink", "sha256": sha256(PAYLOAD).hex(), "size_in_bytes": len(PAYLOAD)}]
    package = tarred({"info/index.json": json.dumps(record).encode(), "info/files": b"payload\n", "payload": PAYLOAD,
                      "info/paths.json": json.dumps({"paths": paths, "paths_version": 1}).encode()}, "bz2")
    record.update(sha256=sha256(package).hex(), md5=hashlib.md5(package).hexdigest(), size=len(package))
    write("index/channel/noarch/sample-1.0-0.tar.bz2", package)
    for subdir, packages in (("noarch", {"sample-1.0-0.tar.bz2": record}), ("linux-64", {}), ("linux-aarch64", {})):
        write(f"index/channel/{subdir}/repodata.json",
              json.dumps({"info": {"subdir": subdir}, "packages": packages, "packages.conda": {}}), JSON)


def release():
    release_asset("team/sample", "v1.0", "payload", PAYLOAD)


def source():
    # GitHub sends a client on to codeload.github.com.
    archive = tarred({"sample-1.0/payload": PAYLOAD, "sample-1.0/BUILD": b""})
    write("store/team/sample/tar.gz/refs/tags/v1.0", archive, "Content-Type: application/x-gzip",
          "Vary: Authorization,Accept-Encoding,Origin")
    redirect("index/team/sample/archive/refs/tags/v1.0.tar.gz", "https://store.test/team/sample/tar.gz/refs/tags/v1.0",
             "Cache-Control: max-age=0, private")
    write("archive-digest", sha256(archive).hex())


def gradle():
    # services.gradle.org sends a client on to a release's asset. The wrapper starts this class of the distribution.
    write("GradleMain.java", "package org.gradle.launcher; public class GradleMain { public static void main(String[] a) {} }")
    subprocess.run(["/usr/bin/javac", "-J-XX:TieredStopAtLevel=1", "GradleMain.java"], cwd=ROOT, check=True)
    launcher = zipped({"org/gradle/launcher/GradleMain.class": (ROOT / "GradleMain.class").read_bytes()})
    distribution = zipped({"gradle-9.0/lib/": "", "gradle-9.0/lib/gradle-launcher-9.0.jar": launcher,
                           "gradle-9.0/payload": PAYLOAD})
    redirect("index/distributions/gradle-9.0-bin.zip",
             release_asset("gradle/gradle-distributions", "v9.0", "gradle-9.0-bin.zip", distribution),
             status="307 Temporary Redirect")


def helm():
    # As chart-releaser publishes it: the index is on one host, and each chart is a release's asset on another.
    chart = tarred({"sample/Chart.yaml": b"apiVersion: v2\nname: sample\nversion: 1.0.0\n", "sample/payload": PAYLOAD})
    write("index/charts/index.yaml", f"""apiVersion: v1
entries:
  sample:
  - apiVersion: v2
    digest: {sha256(chart).hex()}
    name: sample
    urls:
    - {release_asset("team/charts", "sample-1.0.0", "sample-1.0.0.tgz", chart)}
    version: 1.0.0
generated: "2020-01-01T00:00:00Z"
""", "Content-Type: text/yaml")


def tofu():
    # The provider registry protocol. The files are a release's assets, and their list of digests is signed.
    def gpg(*arguments, text=b""):
        return subprocess.run(["gpg", "--homedir", ROOT, "--batch", "--passphrase", "", *arguments], input=text, check=True,
                              capture_output=True).stdout

    def asset(name, content):
        return release_asset("team/terraform-provider-sample", "v1.0.0", name, content)

    gpg("--quick-generate-key", "tests@example.org", "rsa2048", "sign")
    provider, start = zipped({"terraform-provider-sample_v1.0.0": PAYLOAD}), "terraform-provider-sample_1.0.0_"
    platforms = [{"os": "linux", "arch": arch} for arch in ("amd64", "arm64")]
    names = [f"{start}linux_{platform['arch']}.zip" for platform in platforms]
    sums = "".join(f"{sha256(provider).hex()}  {name}\n" for name in names).encode()
    signed = {"shasums_url": asset(start + "SHA256SUMS", sums),
              "shasums_signature_url": asset(start + "SHA256SUMS.sig", gpg("--detach-sign", text=sums)),
              "signing_keys": {"gpg_public_keys": [{"ascii_armor": gpg("--armor", "--export").decode()}]}}
    write("index/.well-known/terraform.json", '{"providers.v1": "/v1/providers/"}', JSON)
    write("index/v1/providers/team/sample/versions",
          json.dumps({"versions": [{"version": "1.0.0", "protocols": ["5.0"], "platforms": platforms}]}), JSON)
    for platform, name in zip(platforms, names):
        write(f"index/v1/providers/team/sample/1.0.0/download/linux/{platform['arch']}",
              json.dumps({**platform, **signed, "protocols": ["5.0"], "filename": name, "shasum": sha256(provider).hex(),
                          "download_url": asset(name, provider)}), JSON)


def xet(content):
    """Serves a file as one xorb of raw chunks, as in https://huggingface.co/docs/xet. Returns the file's id."""
    file_id, xorb_id = sha256(b"file").hex(), sha256(b"xorb").hex()
    chunks = [content[start:start + 65536] for start in range(0, len(content), 65536)]
    # A chunk's header is a version, its size as stored, its compression, and its own size.
    xorb = b"".join((b"\0" + len(chunk).to_bytes(3, "little")) * 2 + chunk for chunk in chunks)
    write(f"cdn/xorbs/default/{xorb_id}", xorb)
    whole = {"start": 0, "end": len(chunks)}
    write(f"cdn/v1/reconstructions/{file_id}", json.dumps({
        "offset_into_first_range": 0,
        "terms": [{"hash": xorb_id, "unpacked_length": len(content), "range": whole}],
        "fetch_info": {xorb_id: [{"range": whole, "url": f"https://cdn.test/xorbs/default/{xorb_id}?X-Xet-Signed-Range=all",
                                  "url_range": {"start": 0, "end": len(xorb) - 1}}]}}), JSON)
    return file_id


def hub():
    # Hugging Face's hub, as huggingface_hub reads it. The large file is on the second page of the listing.
    commit, api, config = "c0ffee" * 6 + "c0de", "api/models/team/sample", b'{"model_type": "sample"}'
    config_id, digest, file_id = hashlib.sha1(b"blob %d\0%s" % (len(config), config)).hexdigest(), sha256(PAYLOAD).hex(), xet(PAYLOAD)
    for revision in ("", "/revision/main"):
        write(f"index/{api}{revision}/index.html", json.dumps({
            "id": "team/sample", "sha": commit, "private": False, "gated": False,
            "siblings": [{"rfilename": "config.json"}, {"rfilename": "model.safetensors"}]}), JSON)

    second_page = f"{api}/tree/{commit}?expand=false&recursive=true&limit=1&cursor=Mg"
    write(f"index/{api}/tree/{commit}", json.dumps([{"type": "file", "oid": config_id, "size": len(config), "path": "config.json"}]),
          JSON, f'Link: <https://index.test/{second_page}>; rel="next"')
    write(f"index/{second_page}", json.dumps([{
        "type": "file", "oid": "1" * 40, "size": len(PAYLOAD), "path": "model.safetensors", "xetHash": file_id,
        "lfs": {"oid": digest, "size": len(PAYLOAD), "pointerSize": 132}}], separators=(",", ":")), JSON)

    token, expiry = f"{api}/xet-read-token/{commit}", int(time.time()) + 3600
    write(f"index/{token}", json.dumps({"casUrl": "https://cdn.test", "accessToken": "read", "exp": expiry}), JSON,
          "X-Xet-Cas-Url: https://cdn.test", "X-Xet-Access-Token: read", f"X-Xet-Token-Expiration: {expiry}")
    small_file = f"api/resolve-cache/models/team/sample/{commit}/config.json"
    write(f"index/{small_file}", config, f'ETag: "{config_id}"', f"X-Repo-Commit: {commit}", "Content-Type: text/plain")
    for revision in ("main", commit):
        redirect(f"index/team/sample/resolve/{revision}/config.json", f"/{small_file}?etag=%22{config_id}%22",
                 f"X-Repo-Commit: {commit}", f'X-Linked-ETag: "{config_id}"', status="307 Temporary Redirect")
        redirect(f"index/team/sample/resolve/{revision}/model.safetensors", signed_link(PAYLOAD), "Cache-Control: no-store",
                 f"X-Repo-Commit: {commit}", f'X-Linked-ETag: "{digest}"', f"X-Linked-Size: {len(PAYLOAD)}", f"X-Xet-Hash: {file_id}",
                 f'Link: <https://index.test/{token}>; rel="xet-auth", '
                 f'<https://cdn.test/v1/reconstructions/{file_id}>; rel="xet-reconstruction-info"')


def ollama():
    # A public model needs no token. The registry answers a blob's HEAD itself, and sends its GET on to a signed link.
    def blob(kind, content):
        digest = "sha256:" + sha256(content).hex()
        redirect(f"registry/v2/library/sample/blobs/{digest}", signed_link(content), status="307 Temporary Redirect")
        write(f"registry/v2/library/sample/blobs/{digest}.HEAD", f"HTTP/1.1 200 OK\r\nContent-Length: {len(content)}\r\n")
        return {"mediaType": "application/vnd." + kind, "digest": digest, "size": len(content)}

    kind = "application/vnd.docker.distribution.manifest.v2+json"
    write("registry/v2/library/sample/manifests/latest", json.dumps({
        "schemaVersion": 2, "mediaType": kind, "config": blob("docker.container.image.v1+json", b'{"model_format": "gguf"}'),
        "layers": [blob("ollama.image.model", PAYLOAD)]}), f"Content-Type: {kind}")


FORMATS = (pypi, npm, cargo, go, maven, apt, conda, release, source, gradle, helm, tofu, hub, ollama)
write("payload", PAYLOAD)
{each.__name__: each for each in FORMATS}[sys.argv[1]]()
