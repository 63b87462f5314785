#!/usr/bin/env bash
# Usage: job.bash CLIENT mirror|tunnel CACHE FILES
# Has a real client install the package of make.py from an empty home, and checks what it got. Real clients reach for
# public hosts, so this runs only in a testbed.
set -euo pipefail
client=$1 way=$2 cache=$3:3128 files=$4
: "${TRANSLUCENT_TESTBED:?this runs only in a testbed}"

source_directory=$(cd "$(dirname "$0")/../../.." && pwd)
HOME=$(mktemp -d "$files/home.XXXX")
PATH=$(dirname "$(command -v translucent)"):$source_directory/build/npm-peers/node_modules/.bin:/usr/bin:/bin:$PATH
export HOME PATH TMPDIR=$files
unset CARGO_HOME RUSTUP_HOME GOPATH GOFLAGS XDG_CACHE_HOME XDG_CONFIG_HOME XDG_DATA_HOME JAVA_TOOL_OPTIONS
unset "${!npm_config_@}" "${!NPM_CONFIG_@}" "${!PIP_@}"
mkdir "$HOME/project"
cd "$HOME/project"

if [[ $way == mirror ]]; then
  base=http://$cache/ run=()
else
  base=https:// run=(translucent run --proxy "$cache" --ca-file "$files/authority/root.pem" --)
fi

has_payload() { cmp "$files/payload" "$1"; }

is_clean() {
  [[ -s $1 ]]
  if grep -F "$cache" "$1"; then exit 1; fi
}

with_pip() {
  PIP_CONFIG_FILE=/dev/null "${run[@]}" /usr/bin/python3 -m pip install --quiet --disable-pip-version-check \
    --trusted-host "$cache" --index-url "${base}index.test/simple/" --target site sample
  has_payload site/sample/payload
}

write_npm_project() {
  echo '{"name": "project", "version": "1.0.0", "dependencies": {"sample": "^1", "@scope/part": "^1"}}' >package.json
  printf '%s\n' "registry=${base}npm.test/" update-notifier=false fetch-retries=0 >.npmrc
}

has_npm_payloads() {
  has_payload node_modules/sample/payload
  has_payload node_modules/@scope/part/payload
}

with_npm() {
  write_npm_project
  if [[ $way == mirror ]]; then echo replace-registry-host=npm.test >>.npmrc; fi
  "${run[@]}" npm install --no-fund --loglevel error
  has_npm_payloads
  is_clean package-lock.json
}

# These two take a tarball from where the metadata says, unless a lockfile says otherwise. So by a mirror they need one.
write_lockfile() {
  sed -i "s|^registry=.*|registry=https://npm.test/|" .npmrc
  if [[ ! -e $files/$1 ]]; then
    translucent run --proxy "$cache" --ca-file "$files/authority/root.pem" -- "${@:2}"
    cp "$1" "$files/$1"
    rm -rf node_modules ~/.cache ~/.local
  fi
  cp "$files/$1" .
  write_npm_project
}

with_pnpm() {
  write_npm_project
  if [[ $way == mirror ]]; then write_lockfile pnpm-lock.yaml pnpm install --lockfile-only; fi
  "${run[@]}" pnpm install
  has_npm_payloads
  is_clean pnpm-lock.yaml
}

with_yarn() {
  write_npm_project
  local -a yarn=(yarn --no-default-rc --non-interactive --cache-folder "$HOME/.cache/yarn" install)
  if [[ $way == mirror ]]; then
    write_lockfile yarn.lock "${yarn[@]}" --registry https://npm.test/
    sed -i "s|https://npm.test/|${base}npm.test/|" yarn.lock
  fi
  "${run[@]}" "${yarn[@]}" --registry "${base}npm.test/"
  has_npm_payloads
  if [[ $way == tunnel ]]; then is_clean yarn.lock; fi
}

with_cargo() {
  mkdir -p src .cargo
  touch src/lib.rs
  printf '[package]\nname = "project"\nversion = "1.0.0"\n[dependencies]\nsample = "1"\n' >Cargo.toml
  printf '[source.crates-io]\nreplace-with = "own"\n[source.own]\nregistry = "sparse+%sindex.test/"\n' "$base" \
    >.cargo/config.toml
  # With a proxy, cargo otherwise avoids HTTP/2 in the version of libcurl that Debian 12 has.
  CARGO_HTTP_MULTIPLEXING=true "${run[@]}" cargo fetch --quiet
  has_payload ~/.cargo/registry/src/*/sample-1.0.0/payload
  is_clean Cargo.lock
}

with_go() {
  echo 'module project' >go.mod
  GOPROXY=${base}index.test GOSUMDB=$(<"$files/sumdb-key") GOFLAGS=-modcacherw GONOSUMDB='' GOPRIVATE='' \
    "${run[@]}" go get example.test/Sample@latest
  has_payload ~/go/pkg/mod/example.test/*sample@v1.0.0/payload
  [[ -s ~/go/pkg/sumdb/sum.test/latest ]]
  is_clean go.sum
}

with_maven() {
  cat >pom.xml <<END
<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>project</artifactId><version>1</version>
<packaging>pom</packaging><build><extensions><extension>
<groupId>test</groupId><artifactId>sample</artifactId><version>[1,2)</version>
</extension></extensions></build></project>
END
  echo "<settings><localRepository>$HOME/m2</localRepository><mirrors><mirror><id>own</id><mirrorOf>*</mirrorOf>
<url>${base}index.test/maven2</url></mirror></mirrors></settings>" >settings.xml
  MAVEN_OPTS=-XX:TieredStopAtLevel=1 "${run[@]}" mvn --batch-mode --quiet --strict-checksums --settings settings.xml validate
  cmp "$files/index/maven2/test/sample/1.0/sample-1.0.jar" ~/m2/test/sample/1.0/sample-1.0.jar
}

with_apt() {
  mkdir -p state/lists/partial cache/archives/partial etc/{apt.conf,preferences,sources.list}.d
  echo "deb [trusted=yes arch=all] ${base}index.test stable main" >etc/sources.list
  printf '%s "%s";\n' Dir::State "$PWD/state" Dir::State::status /dev/null Dir::Cache "$PWD/cache" Dir::Etc "$PWD/etc" \
    APT::Sandbox::User root Acquire::Languages none >apt.conf
  export APT_CONFIG=$PWD/apt.conf
  if [[ $way == tunnel ]]; then
    translucent env --for apt --proxy "$cache" >service.conf
    apt-get -qq --config-file service.conf --option "Acquire::https::CaInfo=$files/authority/root.pem" --error-on=any update
  else
    apt-get -qq --error-on=any update
  fi
  "${run[@]}" apt-get -qq download sample
  cmp "$files/sample.deb" sample_1_all.deb
}

"with_$client"
