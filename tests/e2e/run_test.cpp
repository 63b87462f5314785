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

}  // namespace
}  // namespace translucent::testbed
