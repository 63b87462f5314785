# shellcheck shell=bash
# Steps in which real dnf and pip are set up as docs/guides/packages.md says, and download from small repositories.

was_logged() { eventually has " $1/200 .*$2 " cat /var/log/translucent/access.log; }

dnf_downloads_through_the_cache() {
  printf '%s\n' 'Name: sample' 'Version: 1' 'Release: 1' 'Summary: A sample' 'License: MIT' 'BuildArch: noarch' \
    %description 'A sample.' %files >sample.spec
  rpmbuild -bb --define '_rpmdir /srv/mirror/rpm' sample.spec
  touch --date=2020-01-01 /srv/mirror/rpm/noarch/*.rpm # A young package would be validated.
  createrepo_c /srv/mirror/rpm
  mkdir -p /etc/dnf /etc/yum.repos.d
  printf '[main]\n%s\n' "$(grep --only-matching 'proxy=http[^`]*' docs/guides/packages.md)" >/etc/dnf/dnf.conf
  documented guides/packages.md '[base]' >/etc/yum.repos.d/base.repo

  for machine in first second; do
    on_client dnf --assumeyes --installroot "/srv/$machine" --releasever 1 --nogpgcheck install sample
  done

  was_logged TCP_MEM_HIT 'noarch\.rpm'
  was_logged TCP_CLIENT_REFRESH_MISS 'repomd\.xml' # dnf itself asks for a new copy.
}

make_wheel() {
  local info=sample-1.dist-info
  mkdir -p "$info" "$1"
  printf 'Metadata-Version: 2.1\nName: sample\nVersion: 1\n' >"$info/METADATA"
  printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' >"$info/WHEEL"
  python3 -m zipfile --create "$1/sample-1-py3-none-any.whl" "$info"
}

# With a certificate that the guest trusts. Its listing of a directory is a valid page of an index.
serve_index_by_https() {
  openssl req -x509 -newkey ed25519 -noenc -subj /CN=index.example -addext subjectAltName=DNS:index.example \
    -keyout /srv/index.key -out /srv/index.crt
  cp /srv/index.crt /usr/local/share/ca-certificates
  update-ca-certificates
  systemd-run --working-directory /srv/index ip netns exec origin python3 -c '
import http.server, ssl
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain("/srv/index.crt", "/srv/index.key")
server = http.server.ThreadingHTTPServer(("", 443), http.server.SimpleHTTPRequestHandler)
server.socket = context.wrap_socket(server.socket, server_side=True)
server.serve_forever()'
  eventually curl --fail --cacert /srv/index.crt https://index.example/
}

pip_downloads_through_the_cache() {
  make_wheel /srv/index/simple/sample
  touch --date=2020-01-01 /srv/index/simple/sample/*.whl # A young package would be validated.
  serve_index_by_https
  configure cache "$(documented guides/packages.md 'mirror = pypi.org' | sed s/pypi.org/index.example/)"
  restart cache
  documented guides/packages.md '[global]' | sed s/pypi.org/index.example/ >/etc/pip.conf

  for machine in first second; do
    on_client pip download --no-cache-dir --disable-pip-version-check --dest "/srv/$machine" sample
  done

  was_logged TCP_MEM_HIT 'any\.whl'
}
