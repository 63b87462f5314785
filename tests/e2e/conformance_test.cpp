// The public suite "http-cache-tests", through --accelerate. docs/reference/conformance.md gives the reason for each
// failure.
#include "common/config/config_text.h"
#include "common/text.h"
#include "tests/e2e/support.h"

namespace translucent::testbed {
namespace {

TEST(Conformance, PassesThePublicSuiteButForTheDocumentedFailures) {
  Testbed net{
      topology("host client\ncache cache --accelerate http://server:8000 --cache-dir {files}/store\n"
               "host server\nlink client cache server")};
  const std::string suite = TRANSLUCENT_SOURCE "/build/http-cache-tests/node_modules/http-cache-tests";
  ASSERT_TRUE(std::filesystem::exists(suite)) << "run scripts/install-http-cache-tests";
  const Process server = net.site().spawn("server",
                                          {"env", "npm_config_protocol=http", "npm_config_port=8000",
                                           "npm_config_pidfile=/dev/null", "node", suite + "/server/server.mjs"},
                                          net.file("server.log"));
  ASSERT_TRUE(eventually([&] { return read_log(net.file("server.log")).starts_with("Listening"); }));

  const std::string verdicts = net.shell("client",
                                         fmt::format(R"(
      npm_config_base=http://cache:3128 npm_package_config_id= node --no-warnings {0}/cli.mjs >{1}
      node {2}/tests/e2e/score.mjs {0} {1})",
                                                     suite, net.file("results").string(), TRANSLUCENT_SOURCE),
                                         4min);

  const std::string documented = valid(read_small_file(TRANSLUCENT_SOURCE "/docs/reference/conformance.md"));
  std::map<std::string, int> passed;
  std::map<std::string, int> run;
  for (const auto line : split(verdicts, "\n")) {
    const auto words = split(line);
    const bool passes = words.at(1) == "pass";
    ++run[std::string{words[0]}];
    passed[std::string{words[0]}] += passes ? 1 : 0;
    EXPECT_NE(passes, documented.find(fmt::format("`{}`", words.at(2))) != std::string::npos) << line;
  }
  EXPECT_GE(passed["http/required"], 138);
  EXPECT_GE(passed["http/optimal"], 74);
  const auto score = [&](const std::string& group) { return fmt::format("{} of {}", passed[group], run[group]); };
  for (const std::string group : {"http", "surrogate"}) {
    EXPECT_THAT(documented,
                HasSubstr(fmt::format("| {} | {} |", score(group + "/required"), score(group + "/optimal"))));
  }
}

}  // namespace
}  // namespace translucent::testbed
