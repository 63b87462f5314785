#!/usr/bin/env bash
# Usage: jobs.bash publish FILES | jobs.bash pip|npm|image FILES [CACHE]
# `publish` writes 20 wheels and 40 npm packages for https://index.test and https://store.test. The others run a job
# from an empty home. Real clients reach for public hosts, so this runs only in a testbed.
set -euo pipefail
: "${TRANSLUCENT_TESTBED:?this runs only in a testbed}"
job=$1 files=$2 cache=${3:-}
wheels=(wheel{1..20})
packages=(package{1..40})

publish_wheel() {
  local name=$1 info=$1-1.0.dist-info file=$1-1.0-py3-none-any.whl hash path
  mkdir "$name" "$info"
  head -c 200K /dev/urandom >"$name/payload"
  printf 'Metadata-Version: 2.1\nName: %s\nVersion: 1.0\n' "$name" >"$info/METADATA"
  printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' >"$info/WHEEL"
  touch "$info/RECORD"
  /usr/bin/python3 -m zipfile --create "$file" "$name" "$info"
  hash=$(b2sum --length 256 "$file" | cut -d' ' -f1)
  path=packages/${hash:0:2}/${hash:2:2}/${hash:4}/$file
  install -D "$file" "$files/store/$path"
  mkdir -p "$files/index/simple/$name"
  echo "<!DOCTYPE html><a href=\"https://store.test/$path\">$file</a>" >"$files/index/simple/$name/index.html"
}

publish_package() {
  local about="\"name\": \"$1\", \"version\": \"1.0.0\"" path=files/$1/-/$1-1.0.0.tgz
  mkdir -p package "$(dirname "$files/index/$path")" "$files/index/npm"
  head -c 50K /dev/urandom >package/payload
  echo "{$about}" >package/package.json
  tar -czf "$files/index/$path" package
  printf '{"name": "%s", "dist-tags": {"latest": "1.0.0"}, "versions": {"1.0.0": {%s, "dist": {"tarball": "%s"}}}}' \
    "$1" "$about" "https://index.test/$path" >"$files/index/npm/$1"
}

HOME=$(mktemp -d "$files/home.XXXX")
export HOME TMPDIR=$files
unset "${!npm_config_@}" "${!NPM_CONFIG_@}" "${!PIP_@}"
cd "$HOME"
roots=$files/origins/root.pem
run=(env SSL_CERT_FILE="$roots" PIP_CERT="$roots" REQUESTS_CA_BUNDLE="$roots" npm_config_cafile="$roots")
[[ -z $cache ]] || run+=(translucent run --proxy "$cache" --ca-file "$files/authority/root.pem" --)

case $job in
  publish)
    for name in "${wheels[@]}"; do publish_wheel "$name"; done
    for name in "${packages[@]}"; do publish_package "$name"; done
    find "$files/index" "$files/store" -type f -exec touch --date '1 year ago' {} +
    ;;
  pip)
    PIP_CONFIG_FILE=/dev/null "${run[@]}" /usr/bin/python3 -m pip install --quiet --disable-pip-version-check \
      --index-url https://index.test/simple/ --target site "${wheels[@]}"
    ;;
  npm)
    printf -v dependencies '"%s": "^1",' "${packages[@]}"
    echo "{\"dependencies\": {${dependencies%,}}}" >package.json
    "${run[@]}" npm install --registry https://index.test/npm/ --no-audit --no-fund --no-update-notifier \
      --globalconfig /dev/null --fetch-retries 0 --loglevel error
    ;;
  image)
    "${run[@]}" unshare --mount sh -c 'mount -t tmpfs private /var/lib && exec "$@"' - \
      "$(dirname "$0")/../../build/peers/usr/bin/skopeo" --insecure-policy copy --quiet docker://registry.test/app:1 dir:image
    ;;
esac
rm -r "$HOME"
