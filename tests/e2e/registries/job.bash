#!/usr/bin/env bash
# Usage: job.bash CLIENT direct|mirror|tunnel CACHE FILES [REPOSITORY [USER:PASSWORD]]
# Has a real client install the package of make.py from an empty home, and checks what it got. Real clients reach for
# public hosts, so this runs only in a testbed.
set -euo pipefail
: "${TRANSLUCENT_TESTBED:?this runs only in a testbed}"
# Its daemons end with it.
(($$ == 1)) || exec unshare --mount --pid --fork --mount-proc --kill-child "$0" "$@"
client=$1 way=$2 cache=$3:3128 files=$4 login=${6:-}

source_directory=$(cd "$(dirname "$0")/../../.." && pwd)
# Not on the PATH, where its Python, Node, Java and Yarn would hide Debian's.
conda=$source_directory/build/conda
HOME=$(mktemp -d "$files/home.XXXX")
PATH=$(dirname "$(command -v translucent)"):$source_directory/build/npm-peers/node_modules/.bin:/usr/bin:/bin:$PATH
export HOME PATH TMPDIR=$files
unset CARGO_HOME RUSTUP_HOME GOPATH GOFLAGS XDG_CACHE_HOME XDG_CONFIG_HOME XDG_DATA_HOME JAVA_TOOL_OPTIONS
unset CURL_CA_BUNDLE REQUESTS_CA_BUNDLE NODE_EXTRA_CA_CERTS CARGO_HTTP_CAINFO
unset "${!npm_config_@}" "${!NPM_CONFIG_@}" "${!PIP_@}" "${!UV_@}" "${!YARN_@}" "${!CONDA@}" "${!DENO_@}" "${!HF_@}"
mkdir "$HOME/project"
cd "$HOME/project"

origins_root=$files/origins/root.pem
export SSL_CERT_FILE=$origins_root
base=https:// run=()
if [[ $way == tunnel ]]; then
  run=(translucent run --proxy "$cache" --ca-file "$files/authority/root.pem" --)
else
  export {REQUESTS_CA_BUNDLE,NODE_EXTRA_CA_CERTS,npm_config_cafile,CARGO_HTTP_CAINFO,DENO_CERT}="$origins_root"
fi
if [[ $way == mirror ]]; then base=http://$cache/; fi

if [[ $login ]]; then
  echo "default login ${login%:*} password ${login#*:}" >~/.netrc
  echo "//${base#*//}npm.test/:_auth=$(printf %s "$login" | base64)" >~/.npmrc
  export CARGO_REGISTRIES_OWN_TOKEN=$login CARGO_REGISTRY_GLOBAL_CREDENTIAL_PROVIDERS=cargo:token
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

write_python_project() {
  printf '[project]\nname = "project"\nversion = "1"\nrequires-python = ">=3.9"\ndependencies = ["sample"]\n%b\n' "$1" >pyproject.toml
}

with_uv() {
  write_python_project "[[tool.uv.index]]\nurl = '${base}index.test/simple/'\ndefault = true"
  "${run[@]}" "$conda/bin/uv" sync --quiet --python /usr/bin/python3
  has_payload .venv/lib/*/site-packages/sample/payload
  if [[ $way == tunnel ]]; then is_clean uv.lock; fi
}

with_poetry() {
  write_python_project "[[tool.poetry.source]]\nname = 'own'\nurl = '${base}index.test/simple/'"
  /usr/bin/python3 -m venv --without-pip .venv
  POETRY_KEYRING_ENABLED=false "${run[@]}" "$conda/bin/poetry" install --no-root --no-interaction
  has_payload .venv/lib/*/site-packages/sample/payload
  if [[ $way == tunnel ]]; then is_clean poetry.lock; fi
}

with_conda() {
  echo "channel_alias: ${base}index.test" >~/.condarc
  CONDA_PKGS_DIRS=$HOME/packages "${run[@]}" "$conda/bin/conda" create --yes --quiet --prefix "$PWD/env" \
    --override-channels --channel channel sample
  has_payload env/payload
}

with_pixi() {
  "$conda/bin/pixi" init --quiet --channel https://index.test/channel
  if [[ $way == mirror ]]; then
    mkdir -p .pixi
    printf '[mirrors]\n"https://index.test/" = ["%sindex.test/"]\n' "$base" >.pixi/config.toml
  fi
  "${run[@]}" "$conda/bin/pixi" add sample
  has_payload .pixi/envs/default/payload
  is_clean pixi.lock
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

# With a lockfile, npm asks for no metadata.
with_npm_ci() {
  write_npm_project
  if [[ $way == mirror ]]; then echo replace-registry-host=npm.test >>.npmrc; fi
  if [[ ! -e $files/package-lock.json ]]; then
    "${run[@]}" npm install --package-lock-only --no-fund --loglevel error
    cp package-lock.json "$files"
  fi
  cp "$files/package-lock.json" .
  "${run[@]}" npm ci --no-fund --loglevel error
  has_npm_payloads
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

with_yarn4() {
  write_npm_project
  printf '%s\n' "npmRegistryServer: ${base}npm.test" "unsafeHttpWhitelist: [${cache%:*}]" 'nodeLinker: node-modules' \
    'enableTelemetry: false' 'enableImmutableInstalls: false' >.yarnrc.yml
  printf '%s\n' "$@" >>.yarnrc.yml
  PATH=$conda/bin:$PATH "${run[@]}" yarn install
  has_npm_payloads
  is_clean yarn.lock
}

with_yarn4_and_own_roots() { with_yarn4 "httpsCaFilePath: $origins_root"; }

with_bun() {
  write_npm_project
  "${run[@]}" "$conda/bin/bun" install
  has_npm_payloads
  is_clean bun.lock
}

with_deno() {
  write_npm_project
  DENO_NO_UPDATE_CHECK=1 "${run[@]}" "$conda/bin/deno" install
  has_npm_payloads
  is_clean deno.lock
}

with_cargo() {
  mkdir -p src .cargo
  touch src/lib.rs
  printf '[package]\nname = "project"\nversion = "1.0.0"\n[dependencies]\nsample = "1"\n' >Cargo.toml
  printf '[source.crates-io]\nreplace-with = "own"\n[registries.own]\nindex = "sparse+%sindex.test/"\n' "$base" \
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

# Prints the option with which Java trusts the origins.
java_trust() {
  [[ -e $files/origins.jks ]] ||
    keytool -importcert -noprompt -file "$origins_root" -keystore "$files/origins.jks" -storetype JKS -storepass unused 2>/dev/null
  echo "-Djavax.net.ssl.trustStore=$files/origins.jks"
}

prepare_java() {
  export JAVA_TOOL_OPTIONS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData -Duser.home=$HOME -Djava.io.tmpdir=$HOME"
  if [[ $way == direct ]]; then JAVA_TOOL_OPTIONS+=" $(java_trust)"; fi
}

with_maven() {
  prepare_java
  cat >pom.xml <<END
<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>project</artifactId><version>1</version>
<packaging>pom</packaging><build><extensions><extension>
<groupId>test</groupId><artifactId>sample</artifactId><version>[1,2)</version>
</extension></extensions></build></project>
END
  local server=unused
  if [[ $login ]]; then server=own; fi
  echo "<settings><localRepository>$HOME/m2</localRepository><mirrors><mirror><id>own</id><mirrorOf>*</mirrorOf>
<url>${base}index.test/maven2</url></mirror></mirrors><servers><server><id>${server}</id>
<username>${login%:*}</username><password>${login#*:}</password></server></servers></settings>" >settings.xml
  "${run[@]}" mvn --batch-mode --quiet --strict-checksums --settings settings.xml validate
  cmp "$files/index/maven2/test/sample/1.0/sample-1.0.jar" ~/m2/test/sample/1.0/sample-1.0.jar
}

with_gradle() {
  prepare_java
  cat >settings.gradle <<END
buildscript {
  repositories { maven { url = '${base}index.test/maven2'; allowInsecureProtocol = true } }
  dependencies { classpath 'test:sample:1.+' }
}
END
  JAVA_HOME=$conda/lib/jvm "${run[@]}" "$conda/bin/gradle" --no-daemon --quiet help
  cmp "$files/index/maven2/test/sample/1.0/sample-1.0.jar" ~/.gradle/caches/modules-2/files-*/test/sample/1.0/*/sample-1.0.jar
}

with_gradle_wrapper() {
  prepare_java
  mkdir -p gradle/wrapper
  /usr/bin/python3 -m zipfile --extract "$(find "$conda/" -name 'gradle-wrapper-main-*.jar')" gradle/wrapper
  echo "distributionUrl=${base}index.test/distributions/gradle-9.0-bin.zip" >gradle/wrapper/gradle-wrapper.properties
  "${run[@]}" java -jar gradle/wrapper/gradle-wrapper.jar
  has_payload ~/.gradle/wrapper/dists/*/*/gradle-9.0/payload
}

with_bazel() {
  export JAVA_HOME=$conda/lib/jvm
  cat >MODULE.bazel <<END
http_archive = use_repo_rule("@bazel_tools//tools/build_defs/repo:http.bzl", "http_archive")
http_archive(name = "sample", url = "https://index.test/team/sample/archive/refs/tags/v1.0.tar.gz",
             sha256 = "$(<"$files/archive-digest")", strip_prefix = "sample-1.0")
END
  # Bazel's own tools need modules from the public registry, which these empty ones stand for.
  local module
  for module in rules_{license,java,cc,python,shell} buildozer platforms zlib protobuf apple_support; do
    mkdir -p ~/modules/"$module"
    echo "module(name = '$module')" >~/modules/"$module"/MODULE.bazel
    echo "common --override_module=$module=$HOME/modules/$module" >>~/.bazelrc
  done
  printf 'startup %s\n' --host_jvm_args=-XX:{TieredStopAtLevel=1,+UseSerialGC,-UsePerfData} "--install_base=$files/bazel" \
    "--output_base=$HOME/output" "--output_user_root=$HOME/bazel" >.bazelrc
  if [[ $way == direct ]]; then echo "startup --host_jvm_args=$(java_trust)" >>.bazelrc; fi
  if [[ $way == mirror ]]; then
    echo "rewrite (index.test/.*) $base\$1" >downloader.cfg
    echo 'common --downloader_config=downloader.cfg' >>.bazelrc
  fi
  # conda's own script would start no server. The job fails if it loses either .bazelrc.
  mkdir ~/bin
  printf '#!/bin/sh\nLD_LIBRARY_PATH=%s/lib exec %s/bin/bazel-real "$@"\n' "$conda" "$conda" >~/bin/bazel
  chmod +x ~/bin/bazel
  PATH=~/bin:$PATH "${run[@]}" bazel fetch --repo=@sample
  has_payload ~/output/external/*sample/payload
}

with_helm() {
  "${run[@]}" "$conda/bin/helm" repo add own "${base}index.test/charts"
  "${run[@]}" "$conda/bin/helm" pull --untar own/sample
  has_payload sample/payload
}

with_tofu() {
  printf 'terraform {\n required_providers {\n sample = { source = "index.test/team/sample" }\n }\n}\n' >main.tf
  "${run[@]}" "$conda/bin/tofu" init -no-color
  has_payload .terraform/providers/index.test/team/sample/1.0.0/*/terraform-provider-sample_v1.0.0
  is_clean .terraform.lock.hcl
}

with_hf() {
  HF_ENDPOINT=${base}index.test HF_HUB_DISABLE_UPDATE_CHECK=1 "${run[@]}" "$conda/bin/hf" download team/sample --local-dir model
  has_payload model/model.safetensors
  grep -q model_type model/config.json
}

with_hf_without_xet() { HF_HUB_DISABLE_XET=1 with_hf; }

# Debian's Node is too old to take a proxy from the environment.
with_hub_js() {
  "${run[@]}" "$conda/bin/node" "$source_directory/tests/e2e/registries/hub.mjs" "${base}index.test" team/sample \
    model.safetensors | tee digest
  [[ $(<digest) == sha256:$(sha256sum <"$files/payload" | cut -d' ' -f1) ]]
}

with_ollama() {
  local -a model=(registry.test/library/sample)
  if [[ $way == mirror ]]; then model=(--insecure "http://$cache/library/sample"); fi
  OLLAMA_NO_CLOUD=1 "${run[@]}" "$conda/bin/ollama" serve >server.log 2>&1 &
  curl --silent --retry-connrefused --retry 30 --retry-delay 1 --output /dev/null http://127.0.0.1:11434/
  "$conda/bin/ollama" pull "${model[@]}" 2>progress || { tail -n 5 progress server.log >&2 && exit 1; }
  has_payload ~/.ollama/models/blobs/sha256-"$(sha256sum <"$files/payload" | cut -d' ' -f1)"
}

with_apt() {
  mkdir -p state/lists/partial cache/archives/partial etc/{apt.conf,preferences,sources.list}.d
  echo "deb [trusted=yes arch=all] ${base}index.test stable main" >etc/sources.list
  printf '%s "%s";\n' Dir::State "$PWD/state" Dir::State::status /dev/null Dir::Cache "$PWD/cache" Dir::Etc "$PWD/etc" \
    APT::Sandbox::User root Acquire::Languages none >apt.conf
  if [[ $way == direct ]]; then echo "Acquire::https::CaInfo \"$origins_root\";" >>apt.conf; fi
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
