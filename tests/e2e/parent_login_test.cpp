// A parent that wants a password. It is Debian's Squid.
#include "tests/e2e/squid.h"

namespace translucent::testbed {
namespace {

struct ParentLogin : testing::Test {
  static std::string squid_config(Testbed& net) {
    // Squid gives its helper "USER PASSWORD", percent-encoded.
    write_file(net.file("check"),
               "while read -r line; do [ \"$line\" = 'me open%20sesame' ] && echo OK || echo ERR; done");
    return fmt::format(
        "icp_port 3130\nauth_param basic program /bin/sh {}\nacl known proxy_auth REQUIRED\n"
        "acl banned urlpath_regex banned\nhttp_access deny !known\nhttp_access deny banned",
        net.file("check").string());
  }

  void log_in_with(std::string_view setting) {
    restart(net, "cache",
            fmt::format("--never-direct --access-log {{files}}/access --parent \"squid:3128:0 {}\"", setting));
  }

  Testbed net{
      topology("host client\ncache cache\nhost squid\norigin origin --port 80 --port 443\n"
               "link client cache squid origin")};
  Squid squid{net, "squid", squid_config(net)};
};

TEST_F(ParentLogin, WithoutItTheClientIsToldWhatIsMissing) {
  log_in_with("");
  const HttpMessage response = net.fetch("cache", "/file");
  EXPECT_EQ(response.status, 502);
  EXPECT_THAT(response.body, HasSubstr("wants a password"));
}

TEST_F(ParentLogin, ItGoesWithEveryKindOfRequestAndToNobodyElse) {
  write_file(net.file("login"), "me:open sesame\r\n");
  for (const char* setting : {"login=me:open%20sesame", "login-file={files}/login"}) {
    log_in_with(setting);
    EXPECT_TRUE(is_whole(net.fetch("cache", "/file"), "/file")) << setting;
    EXPECT_EQ(net.fetch("cache", "/form", {"--data", "a=b"}).status, 200);
    EXPECT_EQ(ask(net, "CONNECT origin:443 HTTP/1.1\r\n\r\n").read_response_head().status, 200);
  }
  for (const ServedRequest& request : net.origin().requests()) EXPECT_FALSE(request.has("Proxy-Authorization"));

  std::string shown = net.fetch("cache", "/banned").body;
  shown += net.fetch("cache", "/file", {"--request", "TRACE", "--header", "Max-Forwards: 1"}).body;
  shown += net.shell("cache",
                     "translucent status --json; translucent explain http://origin/a; curl -s localhost:9128/metrics");
  net.stop("cache");
  shown += net.log("cache") + read_log(net.file("access"));
  EXPECT_THAT(shown, testing::AllOf(Not(HasSubstr("sesame")), Not(HasSubstr("bWU6b3BlbiBzZXNhbWU"))));
}

TEST(ParentLoginMistake, IsNamedWithoutThePassword) {
  Testbed net{topology("host cache\nhost other\nlink cache other")};
  for (const Words& words : {Words{"p:1:0 login=sesame"},
                             {"p:1:0 logn=me:sesame"},
                             {"me:sesame@p:1:0"},
                             {"p:1:0 login=me:open sesame"},
                             {"p:1:0", "login=me:sesame"},
                             {"p:1:0 me:sesame"}}) {
    Words command{"translucent-cache", "--check-config", "--parent"};
    command.insert(command.end(), words.begin(), words.end());
    const Outcome outcome = net.run("cache", command);
    EXPECT_EQ(outcome.exit_code, 2) << words.back();
    EXPECT_THAT(outcome.err, Not(HasSubstr("sesame")));
  }
}

}  // namespace
}  // namespace translucent::testbed
