// Commands that log in to a cache, and messages that must not show a password.
#include "tests/e2e/https_site.h"

namespace translucent::testbed {
namespace {

struct ProxyPassword : HttpsSite {
  ProxyPassword() {
    write_file(net.file("password"), R"(sesame @:/"'%)");
    net.shell("cache",
              fmt::format("cd {}; echo \"ci:$(openssl passwd -apr1 -in password)\" >users", net.file("").string()));
    start_with("--proxy-users {files}/users --access-log {files}/access.log --log-level debug");
  }

  /// In the directory of the testbed's files, with the cache and its login in $proxy.
  Outcome shell(std::string_view script, std::string_view node = "client") const {
    return net.run(
        node,
        {"bash", "-c",
         fmt::format(
             "cd {0}; export TMPDIR={0}; unset CURL_CA_BUNDLE; proxy='http://ci:sesame%20@:/%22%27%25@cache:3128'; {1}",
             net.file("").string(), script)},
        120s);
  }
};

TEST_F(ProxyPassword, RunAndEnvLogTheirClientsIn) {
  const Outcome outcome = shell(R"sh(translucent run --proxy $proxy --ca-file authority/root.pem -- sh -c "
        curl -s -o a -o b -w '%{http_code} ' http://index/a https://index.test/b
        /usr/bin/python3 -c 'import urllib.request as r; print(r.urlopen(\"https://index.test/c\").status)'"
      eval "$(translucent env --proxy $proxy --ca-file authority/root.pem)"
      curl -sf -o d http://index/d && echo fetched)sh");
  EXPECT_EQ(outcome.out, "200 200 200\nfetched\n");
  EXPECT_EQ(outcome.err, "");
  EXPECT_TRUE(comes_to_log(net.file("access.log"), "https://index.test/c ci "));
}

TEST_F(ProxyPassword, JavaGetsItInAFileOfTheUsersOwnAndDoesNotPrintIt) {
  // It logs in as Gradle does.
  write_file(net.file("Get.java"), R"(import java.net.*;
      class Get {
        public static void main(String[] urls) throws Exception {
          Authenticator.setDefault(new Authenticator() {
            protected PasswordAuthentication getPasswordAuthentication() {
              return new PasswordAuthentication(System.getProperty("https.proxyUser"), System.getProperty("https.proxyPassword").toCharArray());
            }
          });
          System.out.println(((HttpURLConnection) new URL(urls[0]).openConnection()).getResponseCode());
        }
      })");
  const Outcome outcome = shell(
      "translucent run --proxy $proxy --ca-file authority/root.pem -- java -XX:-UsePerfData Get.java "
      "https://index.test/a; "
      "grep -rl sesame translucent-trust-* | xargs stat -c %a");
  EXPECT_EQ(outcome.out, "200\n600\n") << outcome.err;
  EXPECT_THAT(outcome.err, testing::AllOf(HasSubstr("Picked up"), Not(HasSubstr("sesame"))));
}

TEST_F(ProxyPassword, TheOtherCommandsThatTakeACacheTakeItToo) {
  EXPECT_THAT(shell("translucent prefill --proxy $proxy https://index.test/a").out, StartsWith("Fetched 1 of 1"));
  EXPECT_THAT(shell("translucent prefill --proxy ci:wrong@cache http://index/a").err, HasSubstr("refuses the login"));
  EXPECT_EQ(shell("translucent health $proxy").out, "cache:3128 serves.\n");
  EXPECT_EQ(
      shell("curl -s -o a -w '%{http_code}' -x $(translucent find-proxy --proxy $proxy http://index/) http://index/a")
          .out,
      "200");
  EXPECT_THAT(shell("translucent env --proxy $proxy --for apt").out,
              HasSubstr("\"http://ci:sesame%20%40%3A%2F%22%27%25@cache:3128\""));
  const Outcome for_mirror = shell("translucent env --proxy $proxy --for containerd");
  EXPECT_THAT(for_mirror.out + for_mirror.err, testing::AllOf(HasSubstr("cannot log in"), Not(HasSubstr("sesame"))));
}

TEST_F(ProxyPassword, NoMessageOfAnyProgramShowsIt) {
  write_file(net.file("squid.conf"), R"(cache_peer ci:sesame@index parent 3128 0
      url_rewrite_program /bin/rewrite --password sesame
      request_header_add Authorization "Bearer sesame" all
      deny_info http://ci:sesame@index/denied all
      ftp_user ci:sesame)");
  write_file(net.file("no-key"), "parent http://ci:sesame==@index:3128");
  write_file(net.file("bare"), "ci:sesame");
  for (const char* command : {
           "translucent run --proxy http://ci:sesame@index:1 -- true",
           "translucent run --proxy https://ci:sesame@cache -- true",
           "translucent run --proxy http://ci:sesame@cache:port -- true",
           "translucent run --proxy http://ci:sesame -- true",
           "translucent run --proxy=cache --toward ftp://ci:sesame@index -- true",
           "translucent env --registry ci:sesame@index",
           "translucent http://ci:sesame@index",
           "translucent status --admin ci:sesame@cache",
           "translucent map ci:sesame@cache",
           "translucent query ci:sesame@cache http://index/",
           "translucent trace ftp://ci:sesame@index/",
           "translucent explain http://ci:sesame@index/a",
           "translucent purge http://ci:sesame@index/a",
           "translucent prefill http://ci:sesame@index/a",
           "translucent prefill --json docker://ci:sesame@index/a",
           "translucent authority made ci:sesame@index",
           "translucent import-squid squid.conf",
           "translucent import-squid --json squid.conf",
           "translucent-cache --check-config --mirror https://ci:sesame,sesame@index",
           "translucent-cache --check-config --default-registry https://sesame@index",
           "translucent-cache --check-config --accelerate ftp://ci:sesame@index",
           "translucent-cache --check-config --map ci:sesame@index",
           "translucent-cache --check-config --parent 'index:1:0 domains=a,login=ci:sesame'",
           "translucent-cache --check-config --parent index:1:0 ci:sesame",
           "translucent-cache --check-config --config no-key",
           "translucent-cache --check-config --config bare",
           "translucent-agent --check-config --cache ci:sesame@cache",
           "translucent-cfpd --check-config --check-http http://ci:sesame@127.0.0.1/",
           "translucent-mapd --check-config --redis redis://:sesame@index",
           "exec 3<>/dev/tcp/cache/3128; printf 'GET http://ci:sesame@index/a HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3",
           "exec 3<>/dev/tcp/cache/3128; printf 'CONNECT ci:sesame@index:443 HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3",
           "translucent status --json",
       }) {
    const Outcome outcome = shell(command, "cache");
    EXPECT_THAT(outcome.out + outcome.err, testing::AllOf(Not(IsEmpty()), Not(HasSubstr("sesame")))) << command;
    EXPECT_NE(outcome.exit_code, 127) << command;
  }
  net.stop("cache");
  EXPECT_THAT(net.log("cache") + read_log(net.file("access.log")), Not(HasSubstr("sesame")));
}

}  // namespace
}  // namespace translucent::testbed
