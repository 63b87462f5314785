// `translucent run`, `env` and `authority`.
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct RunCommand : testing::Test {
  RunCommand() {
    make_keys(net);
    restart(net, "cache", serving_https);
  }

  /// In the directory of the testbed's files.
  Outcome shell(std::string_view script) const {
    return net.run(
        "client", {"bash", "-c",
                   fmt::format("cd {0}; export TMPDIR={0}; unset CURL_CA_BUNDLE; {1}", net.file("").string(), script)});
  }

  Testbed net{topology(R"(
      origin client
      agent r --cache {cache} --probe-interval 0
      cache cache
      origin origin --https
      link client r
      link r cache
      link r origin)")};
};

TEST_F(RunCommand, FindsTheCacheAndKeepsTheSystemsRootsAndTheJobsOwnServices) {
  const Outcome outcome =
      shell(R"(SSL_CERT_FILE=origins/root.pem translucent run --timeout 2s --ca-file authority/root.pem -- \
      curl -si -o opened -o tunnelled -o local -w '%{http_code} ' https://origin.test/a https://origin/b http://localhost/c)");

  EXPECT_EQ(outcome.out, "200 200 200 ") << outcome.err;
  for (const char* path : {"/a", "/b"})
    EXPECT_THAT(net.origin("origin").clients_of(path), ElementsAre(net.address("cache")));
  EXPECT_EQ(net.metric("cache", "translucent_cache_memory_objects"), 1);
}

TEST_F(RunCommand, EnvPrintsTheSameSettingsForAShell) {
  const Outcome outcome = shell(R"sh(export no_proxy="it's.example"
      eval "$(translucent env --timeout 5s --toward http://origin/ --ca-file authority/root.pem)"
      curl -s -o /dev/null -w '%{http_code} ' https://origin.test/a; echo "$no_proxy")sh");
  EXPECT_THAT(outcome.out, testing::AllOf(StartsWith("200 localhost,"), EndsWith(",it's.example\n"))) << outcome.err;
}

TEST_F(RunCommand, KeepsTheRootsThatPipAndNpmAreConfiguredWith) {
  const Outcome outcome = shell(R"sh(unset PIP_CERT npm_config_cafile NPM_CONFIG_CAFILE
      printf '[global]\ncert = origins/root.pem\n' >pip.conf; echo 'cafile="origins/root.pem"' >.npmrc
      PIP_CONFIG_FILE=pip.conf translucent run --proxy cache --ca-file authority/root.pem -- sh -c 'cat $PIP_CERT $npm_config_cafile')sh");
  const std::string both = shell("cat origins/root.pem; echo; cat authority/root.pem").out;
  EXPECT_EQ(outcome.out, both + both) << outcome.err;
}

TEST_F(RunCommand, KeepsTheRootsThatRequestsCargoGitAndCondaWouldHaveUsed) {
  const Outcome outcome =
      shell(R"sh(unset PIP_CERT REQUESTS_CA_BUNDLE CARGO_HOME CARGO_HTTP_CAINFO GIT_SSL_CAINFO CONDA_SSL_VERIFY
      export HOME=$PWD; root=$PWD/origins/root.pem; mkdir .cargo .pip
      printf '[global]\ncert = %s\n' $root >.pip/pip.conf; printf "[http]\ncainfo = '%s'\n" $root >.cargo/config.toml
      printf '[http]\n\tsslcainfo = %s\n' $root >.gitconfig; echo "ssl_verify: $root" >.condarc
      eval "$(translucent env --proxy cache --ca-file authority/root.pem)"
      for roots in $REQUESTS_CA_BUNDLE $CARGO_HTTP_CAINFO $GIT_SSL_CAINFO $CONDA_SSL_VERIFY; do
        curl -s --cacert $roots -o opened -o tunnelled -w '%{http_code} ' https://origin.test/a https://origin/b
      done)sh");
  EXPECT_EQ(outcome.out, "200 200 200 200 200 200 200 200 ") << outcome.err;
}

TEST_F(RunCommand, GivesYarnTheProxyOnlyIfNoDomainNeedsToGoDirect) {
  const auto proxy_with = [&](std::string_view direct) {
    return shell(fmt::format("unset YARN_HTTPS_PROXY; no_proxy={} translucent run --proxy cache.test --ca-file "
                             "authority/root.pem -- printenv YARN_HTTPS_PROXY",
                             direct))
        .out;
  };
  EXPECT_EQ(proxy_with("database,10.0.0.0/8"), fmt::format("http://{}:3128\n", net.address("cache")));
  EXPECT_EQ(proxy_with(".corp.test"), "");
}

TEST_F(RunCommand, LeavesXetToTheCache) {
  EXPECT_THAT(shell("translucent env --proxy cache --ca-file authority/root.pem").out,
              testing::AllOf(HasSubstr("https_proxy"), Not(HasSubstr("XET"))));
}

TEST_F(RunCommand, WithNoCacheThatItCanUseTheCommandRunsUnchanged) {
  const std::string plain = shell("/usr/bin/env | grep -v ^_= | sort").out;
  const auto expect_unchanged = [&](std::string_view options, std::string_view reason) {
    const Outcome outcome = shell(fmt::format("translucent run {} -- /usr/bin/env | grep -v ^_= | sort", options));
    EXPECT_EQ(outcome.out, plain);
    EXPECT_THAT(outcome.err, HasSubstr(reason));
  };
  expect_unchanged("--proxy cache", "give its root.pem with --ca-file");
  expect_unchanged("--proxy cache --ca-file origins/root.pem", "would not trust");
  net.kill("cache");
  expect_unchanged("--proxy cache --ca-file authority/root.pem", "cache:3128 does not answer");
  expect_unchanged("--toward http://origin/", "no router names one");
}

TEST_F(RunCommand, EndsAsItsCommandDoes) {
  const std::string run = "translucent run --proxy cache --ca-file authority/root.pem ";
  EXPECT_EQ(shell(run + "-- sh -c 'exit 7' --help -i").exit_code, 7);
  EXPECT_EQ(shell(run + "-- no-such-program").exit_code, 127);
  EXPECT_EQ(shell(run).exit_code, 2);
  EXPECT_EQ(shell("translucent run --ca-file peer-key -- true").exit_code, 2);
}

TEST_F(RunCommand, AnAuthorityHasNoRootKeyAndIsNeverWrittenOver) {
  EXPECT_EQ(shell("translucent authority made a.example .b.example >/dev/null; stat -c '%n %a' made/*").out,
            "made/hosts.pem 644\nmade/intermediate.key 600\nmade/intermediate.pem 644\nmade/root.pem 644\n");
  EXPECT_THAT(shell("translucent authority made c.example").err, HasSubstr("has an authority already"));
  EXPECT_THAT(shell("translucent authority other 10.0.0.1").err, HasSubstr("only host names"));
}

TEST_F(RunCommand, AnAuthorityForHalfOfAPublicSiteNamesTheOtherHalf) {
  EXPECT_THAT(shell("translucent authority half pypi.org").err, HasSubstr("fetch from files.pythonhosted.org"));
  EXPECT_EQ(shell("translucent authority whole pypi.org .pythonhosted.org a.example").err, "");
}

/// bin/bazel and bin/podman print their arguments. podman's runtime is bin/runtime, unless it is remote.
struct LaunchedPrograms : RunCommand {
  LaunchedPrograms() {
    std::filesystem::create_directory(net.file("bin"));
    write_file(net.file("bin/podman"), R"(#!/bin/sh
        case "$*" in --remote\ info*) ;; *info\ --format*) echo runtime ;; *) echo "$@" ;; esac)");
    shell("cp bin/podman bin/bazel; cp bin/podman bin/runtime; chmod +x bin/*");
  }

  std::string output_of(std::string_view command, std::string_view login = "") const {
    return shell(fmt::format("PATH=$PWD/bin:$PATH translucent run --proxy {}cache --ca-file authority/root.pem -- {}",
                             login, command))
        .out;
  }
};

TEST_F(LaunchedPrograms, BazelGetsTheSameRootsHoweverItIsStarted) {
  const std::string arguments = output_of("bazel --output_base out build //:run");

  EXPECT_THAT(arguments,
              testing::MatchesRegex("--output_base out --host_jvm_args=[^ ]*p12 --host[^ ]* build //:run\n"));
  EXPECT_EQ(output_of("bin/bazel --output_base out build //:run"), arguments);
  EXPECT_EQ(output_of("sh -c 'bazel --output_base out build //:run'"), arguments);
  EXPECT_EQ(output_of("bazel --version"), "--version\n");
}

TEST_F(LaunchedPrograms, OnlyPodmansOwnCommandGetsArguments) {
  EXPECT_THAT(output_of("podman --root a image build ."),
              testing::MatchesRegex("--root a image build --http-proxy=false --runtime=/.*/runtime [.]\n"));
  EXPECT_EQ(output_of("podman --remote build ."), "--remote build --http-proxy=false .\n");
  EXPECT_EQ(output_of("podman run image build"), "run --http-proxy=false image build\n");
  for (const std::string unchanged :
       {"rm build", "--debug rm build", "--root=a exec run", "build --http-proxy=false ."})
    EXPECT_EQ(output_of("podman " + unchanged), unchanged + "\n");
}

TEST_F(LaunchedPrograms, AJobFindsNoProgramThatIsNotInstalled) {
  EXPECT_EQ(output_of("sh -c 'command -v bazelisk || echo none'"), "none\n");
}

TEST_F(LaunchedPrograms, TheLoginReachesThemAndIsInNoScript) {
  write_file(net.file("bin/bazel"), "#!/bin/sh\necho $https_proxy");

  EXPECT_THAT(output_of("sh -c 'bazel build; cat $(command -v bazel)'", "ci:secret@"),
              testing::AllOf(StartsWith("http://ci:secret@"), HasSubstr("#!/bin/sh"),
                             Not(testing::ContainsRegex("#!.*secret"))));
}

/// A container whose roots are behind an absolute link, at a path that this host has too.
struct ContainerSettings : RunCommand {
  ContainerSettings() {
    shell(R"(mkdir -p bundle/root/etc/ssl/certs; cp origins/root.pem bundle/root/etc/passwd
             ln -s /etc/passwd bundle/root/etc/ssl/certs/ca-certificates.crt)");
    write_file(net.file("bundle/config.json"), config);
  }

  /// Returns the config that the runtime gets.
  Outcome create() const {
    return shell(
        "translucent run --proxy cache --ca-file authority/root.pem --oci-runtime -- "
        "sh -c 'cat $3/config.json' - create --bundle bundle name");
  }

  const std::string config = R"({"root": {"path": "root"}, "process": {"cwd": "/", "env": ["OWN=a=b", "no_proxy=db"]},
                                 "mounts": [], "linux": {"namespaces": [{"type": "network"}]}})";
};

TEST_F(ContainerSettings, AddToTheImagesOwnRootsAndVariables) {
  const Outcome outcome = create();

  EXPECT_THAT(outcome.out,
              testing::AllOf(HasSubstr(R"("OWN=a=b")"), HasSubstr(",db\""), HasSubstr("https_proxy=http://"),
                             HasSubstr(R"("destination":"/dev/translucent")")))
      << outcome.err;
  EXPECT_EQ(shell(R"(cat bundle/$(grep -oP 'SSL_CERT_FILE=/dev/\K[^"]+' bundle/config.json))").out,
            shell("cat origins/root.pem; echo; cat authority/root.pem").out);
}

TEST_F(ContainerSettings, AreLeftOutIfTheContainerCouldNotReachTheCache) {
  const Outcome on_loopback =
      net.run("cache", {"bash", "-c",
                        fmt::format("cd {}; translucent run --proxy 127.0.0.1 --ca-file authority/root.pem "
                                    "--oci-runtime -- true create --bundle bundle name",
                                    net.file("").string())});
  EXPECT_THAT(on_loopback.err, HasSubstr("the container cannot reach 127.0.0.1"));

  net.kill("cache");
  EXPECT_EQ(create().out, config);
}

TEST_F(ContainerSettings, AreLeftOutOfAConfigThatIsNotUnderstood) {
  for (const std::string text : {"", "[]", R"({"root": {"path": 1}})"}) {
    write_file(net.file("bundle/config.json"), text);
    const Outcome outcome = create();
    EXPECT_EQ(outcome.out, text);
    EXPECT_EQ(outcome.exit_code, 0);
    EXPECT_THAT(outcome.err, HasSubstr("going without a cache"));
  }
}

}  // namespace
}  // namespace translucent::testbed
