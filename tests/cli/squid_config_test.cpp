// What the importer makes of a squid.conf. tests/e2e/import_squid_test.cpp compares the rules with a real Squid.
#include "cli/squid_config.h"

#include <fmt/format.h>
#include <gmock/gmock.h>

#include <ctime>

#include "cache/app/config.h"
#include "cli/squid/patterns.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;

using Texts = std::vector<std::string>;

const std::map<std::string, std::string> squids_files{
    {"/conf.d/1.conf", "acl ads dstdomain .ads.test\n"},
    {"/conf.d/2.conf", "http_access deny ads\n"},
    {"/itself.conf", "include /itself.conf /itself.conf\n"},
    {"/partners", "# Ours\r\n.a.test\r\n\r\nb.test # new\r\n"},
    {"/users", "alice:{SHA}qvTGHdzF6KLavt4PO0gs2a6pQ00=\n"},
    {"/unknown", "alice:$new$abc\n"},
    {"/capitals", "Bob:{SHA}qvTGHdzF6KLavt4PO0gs2a6pQ00=\n"},
};

Conversion converted(std::string_view text, const std::string& authority = "/ca") {
  const auto read = [](const std::string& path) -> Result<std::string> {
    if (!squids_files.contains(path)) return error("cannot read {}", path);
    return squids_files.at(path);
  };
  const auto find = [](const std::string& pattern) {
    Texts paths;
    for (const auto& [path, content] : squids_files) {
      if (path.starts_with(cut(pattern, '*').first)) paths.push_back(path);
    }
    return paths;
  };
  return convert_squid_config(text, "squid.conf", {read, find}, authority);
}

struct SquidCase {
  std::string name;
  std::string config;
  /// All settings that have one of the table's keys, in order.
  Texts settings;
  /// The numbers of the lines that are not carried over whole, with a '!' for a restriction.
  std::string losses;
};

void expect_conversions(const Texts& keys, const std::vector<SquidCase>& cases) {
  for (const auto& [name, config, settings, losses] : cases) {
    SCOPED_TRACE(name);
    Conversion conversion = converted(config);
    std::erase_if(conversion.settings, [&](const std::string& setting) {
      return std::ranges::count(keys, cut(setting, ' ').first) == 0 || setting == "connect-port = 1-65535";
    });
    Texts lines;
    for (const auto& one : conversion.left_out) {
      lines.push_back(fmt::format("{}{}", cut(one.line.place, ':').second, one.is_restriction ? "!" : ""));
    }
    EXPECT_EQ(conversion.settings, settings);
    EXPECT_EQ(fmt::format("{}", fmt::join(lines, " ")), losses);
  }
}

const Texts keys_of_access{"allow",        "deny",   "allow-destination", "deny-destination", "allow-port",
                           "connect-port", "access", "proxy-users"};
const std::string allow_anyone = "allow = 0.0.0.0/0, ::/0";

TEST(SquidConfig, CarriesOverPortsPeersListsSizesAndRules) {
  const Conversion conversion = converted(R"(
      http_port 8080
      cache_mem 1 GB
      acl lab src 10.0.0.0/255.255.0.0 10.1.0.1-10.1.0.3
      acl ads dstdomain .ads.test
      http_access deny ads
      http_access allow lab
      http_access deny all
      cache_peer up.lan parent 3128 3130 no-query default
      cache_peer_access up.lan deny ads
      refresh_pattern -i \.iso$ 60 50% 1440)");

  EXPECT_THAT(conversion.left_out, IsEmpty());
  EXPECT_THAT(conversion.settings,
              ElementsAre("listen = 8080", "admin = none", "icp-port = 0",
                          "parent = up.lan:3128:0 not-domains=.ads.test", HasSubstr("override package"),
                          HasSubstr("0 0% 0 index"), R"(freshness = (?i:\.iso$) 60m 50% 1440m)", "memory-size = 1G",
                          "access-log = /dev/stdout", "deny-destination = .ads.test", "connect-port = 1-65535",
                          "group = squid-lab = 10.0.0.0/16, 10.1.0.1/32, 10.1.0.2/31", "allow = squid-lab"));
}

TEST(SquidConfig, AccessRulesKeepTheirMeaning) {
  expect_conversions(
      keys_of_access,
      {{"no rule refuses all", "", {"allow = loopback", "access = deny"}},
       {"all but some are denied",
        "acl lan src 192.168.7.0/24\nhttp_access deny !lan\nhttp_access allow all",
        {"allow = squid-lan"}},
       {"after a last denial, the rest is allowed",
        "acl guests src 10.9.1.0/24\nhttp_access deny guests",
        {"deny = squid-guests", allow_anyone}},
       {"a denial whose order matters",
        "acl boss src 10.0.0.1\nacl lab src 10.0.0.0/8\nhttp_access allow boss\nhttp_access deny lab",
        {allow_anyone, "access = allow from=squid-boss", "access = deny from=squid-lab", "access = allow"}},
       {"a rule covers what later lines add to its list",
        "acl ads dstdomain .a.test\nhttp_access deny ads\nacl ads dstdomain \\\n.b.test",
        {"deny-destination = .a.test,.b.test", allow_anyone}},
       {"two lists of ports for tunnels",
        "acl usual port 22 443\nacl tls port 443\nhttp_access deny CONNECT !usual\nhttp_access deny CONNECT !tls",
        {"connect-port = 443", allow_anyone}},
       {"two lists of ports",
        "acl a port 80 1000-2000\nacl b port 1-1500\nhttp_access deny !a\nhttp_access deny !b",
        {"allow-port = 80,1000-1500", allow_anyone}},
       {"two lists of ports with none in common",
        "acl a port 80\nacl b port 81\nhttp_access deny !a\nhttp_access deny !b",
        {"allow-port = 80", allow_anyone, "access = deny !port=81", "access = allow"}},
       {"two lists of destinations",
        "acl a dstdomain a\nacl b dstdomain b\nhttp_access deny !a\nhttp_access deny !b",
        {"allow-destination = a", allow_anyone, "access = deny !to=b", "access = allow"}},
       {"lists within a list",
        "acl p port 80\nacl m method GET\nacl both all-of p m\nhttp_access allow localhost !both",
        {"allow = squid-localhost", "access = allow from=squid-localhost !port=80",
         "access = allow from=squid-localhost !method=GET"}},
       {"a second list of rules",
        "acl shop dstdomain .shop.test\nhttp_access allow localhost\nhttp_reply_access deny shop",
        {"allow = squid-localhost", "access = deny !method=CONNECT to=.shop.test", "access = allow"}}});
}

TEST(SquidConfig, WarnsOfWhatMaySurprise) {
  const std::string denial = " .a.test\nhttp_access deny a\nhttp_access allow all";
  EXPECT_THAT(converted("http_port 1\nhttp_access deny localhost").warnings,
              ElementsAre(HasSubstr("all other clients")));
  EXPECT_THAT(converted("http_port 1\nacl a dstdomain" + denial).warnings, ElementsAre(HasSubstr("reverse DNS")));
  EXPECT_THAT(converted("http_port 1\nacl a dstdomain -n" + denial).warnings, IsEmpty());
  EXPECT_THAT(converted("http_access allow all").warnings, ElementsAre(HasSubstr("No port")));
}

TEST(SquidConfig, NamesOfListsHaveNoCase) {
  EXPECT_THAT(converted("acl Guests src 10.9.1.0/24\nacl guests src 10.9.2.0/24\nhttp_access deny GUESTS").settings,
              testing::IsSupersetOf({"group = squid-guests = 10.9.1.0/24, 10.9.2.0/24", "deny = squid-guests"}));
}

TEST(SquidConfig, ARuleThatCannotBeSaidRefusesMore) {
  const Texts nobody{"allow = loopback", "access = deny"};
  const Texts stopped{allow_anyone, "access = deny", "access = allow"};
  expect_conversions(
      keys_of_access,
      {{"one that allows is dropped", "acl day time 8:00-17:00\nhttp_access allow day", nobody, "1 2!"},
       {"with a negation too", "acl day time 8:00-17:00\nhttp_access allow !day", nobody, "1 2!"},
       {"a denial loses the condition",
        "acl day time 8:00-17:00\nhttp_access deny localhost day",
        {"deny = squid-localhost", allow_anyone},
        "1 2!"},
       {"a list that is not defined", "http_access deny nobody\nhttp_access allow all", nobody, "1!"},
       {"a list in a missing file", "acl a dstdomain \"/missing\"\nhttp_access deny a", nobody, "1 2!"},
       {"the readable part of a list still allows",
        "acl a src 10.0.0.1 some.host\nhttp_access allow a",
        {"allow = squid-a"},
        "1 2!"},
       {"all, after another range", "acl a src 10.0.0.1 all\nhttp_access allow a", {"allow = squid-a"}, "1 2!"},
       {"a list that holds itself", "acl a any-of a\nhttp_access deny a", nobody, "2!"},
       {"a missing include", "include /missing\nhttp_access allow all", stopped, "1!"},
       {"a filter", "url_rewrite_program /bin/filter\nhttp_access allow all", stopped, "1!"},
       {"a client's forwarded address", "follow_x_forwarded_for allow all\nhttp_access allow all", stopped, "1!"},
       {"no parent to go through", "never_direct allow all\nhttp_access allow all", stopped, "1!"},
       {"a denial of misses",
        "acl shop dstdomain .shop.test\nmiss_access deny shop\nhttp_access allow all",
        {"deny-destination = .shop.test", allow_anyone},
        "2!"},
       {"rules that looked into a tunnel",
        "acl a dstdomain a\nacl u url_regex x\nssl_bump bump a\nhttp_access deny u",
        {allow_anyone, "access = deny method=CONNECT to=a", "access = deny url=x", "access = allow"},
        "3!"}});
}

TEST(SquidConfig, ReadsIncludesListFilesAndIfBlocks) {
  expect_conversions(
      keys_of_access,
      {{"includes", "include /conf.d/*.conf", {"deny-destination = .ads.test", allow_anyone}},
       {"a list in a file",
        "acl p dstdomain \"/partners\"\nhttp_access deny !p",
        {"allow-destination = .a.test,b.test", allow_anyone}},
       {"a block that is skipped",
        "if 1 = 0\nhttp_access allow all\nelse\nhttp_access allow localhost\nendif",
        {"allow = squid-localhost"}},
       {"a block that only Squid can decide",
        "if ${process_number} = 1\nhttp_access allow all\nhttp_access deny localhost\nendif\nhttp_access allow all",
        {"deny = squid-localhost", allow_anyone},
        "2! 3!"},
       {"a byte-order mark and CRLF", "\xef\xbb\xbfhttp_access allow localhost\r\n", {"allow = squid-localhost"}}});
  for (const char* config : {"include /itself.conf", "if true", "endif"}) {
    EXPECT_THAT(converted(fmt::format("{}\nhttp_access allow all", config)).settings, Contains("access = deny"));
  }
}

TEST(SquidConfig, PasswordsAreAskedForWhereSquidAsked) {
  const std::string helper = "auth_param basic program /usr/lib/squid/basic_ncsa_auth ";
  const std::string rules = "\nacl users proxy_auth REQUIRED\nhttp_access deny !users\nhttp_access allow all";
  const Texts nobody{"allow = loopback", "access = deny"};
  expect_conversions(
      keys_of_access,
      {{"a password file",
        helper + "/users" + rules,
        {allow_anyone, "access = deny !user=*", "access = allow", "proxy-users = /users"}},
       {"a name that Squid never found",
        helper + "/capitals" + rules,
        {allow_anyone, "access = deny user=Bob", "access = deny !user=*", "access = allow", "proxy-users = /capitals"}},
       {"some clients need none",
        helper + "/users\nacl a proxy_auth alice\nhttp_access allow localhost\nhttp_access allow a",
        {allow_anyone, "access = allow from=squid-localhost", "access = allow user=alice", "proxy-users = /users"}},
       {"REQUIRED after a name",
        helper + "/users\nacl a proxy_auth alice REQUIRED\nhttp_access allow a",
        {allow_anyone, "access = deny !user=*", "access = allow user=alice", "proxy-users = /users"},
        "2 3!"},
       {"no helper", rules, nobody, "2 3!"},
       {"an unknown hash", helper + "/unknown" + rules, nobody, "2 3!"},
       {"a missing file", helper + "/missing" + rules, nobody, "2 3!"},
       {"another helper", "auth_param basic program /bin/ldap" + rules, nobody, "1 2 3!"},
       {"a login that comes before a rule for all", "acl u proxy_auth a\nhttp_access allow u\nhttp_access allow all",
        nobody, "1 2!"}});
}

TEST(SquidConfig, NoPortOpensThatSquidDidNotOpen) {
  const std::string no_icp = "icp-port = 0";
  expect_conversions(
      {"listen", "intercept-listen", "tls-listen", "icp-port"},
      {{"an address with an option", "http_port 127.0.0.1:8080 name=local", {"listen = 127.0.0.1:8080", no_icp}},
       {"only interception", "http_port 3128 intercept", {"intercept-listen = 3128", "listen = none", no_icp}},
       {"only TLS", "https_port 443 tls-cert=/users", {"tls-listen = 443", "listen = none", no_icp}},
       {"a reverse proxy", "http_port 80 accel\nhttp_port [::1]:81", {"listen = [::1]:81", no_icp}, "1!"},
       {"a port twice", "http_port 80\nhttp_port 10.0.0.1:80", {"listen = 80", no_icp}, "2!"},
       {"an unknown option", "http_port 80 require-proxy-header", {"listen = none", no_icp}, "1!"},
       {"ICP for all", "icp_port 3130\nicp_access allow all", {"listen = none", "icp-port = 3130"}},
       {"ICP for fewer than HTTP",
        "icp_port 3130\nicp_access allow localhost\nhttp_access allow all",
        {"listen = none", no_icp},
        "1!"}});
}

TEST(SquidConfig, APeerGetsNoRequestThatSquidKeptFromIt) {
  const std::string bound = "acl d dstdomain .a.test\ncache_peer p parent 3128 0\ncache_peer_access p allow d\n";
  const auto limited_by = [](std::string_view file) {
    return fmt::format("acl d dstdomain \"{}\"\ncache_peer p parent 1 0\ncache_peer_access p allow d", file);
  };
  expect_conversions({"parent", "sibling", "never-direct"},
                     {{"its domains", bound + "cache_peer_access p deny all", {"parent = p:3128:0 domains=.a.test"}},
                      {"a last line would free it",
                       bound + "cache_peer_access p allow all",
                       {"parent = p:3128:0 domains=.a.test"},
                       "4!"},
                      {"domains in a file", limited_by("/partners"), {"parent = p:1:0 domains=.a.test,b.test"}},
                      {"domains in a missing file", limited_by("/missing"), {}, "2! 3"},
                      {"a limit by client", "cache_peer p parent 1 0\ncache_peer_access p allow localhost", {}, "1! 2"},
                      {"a login",
                       "cache_peer p parent 1 0 login=me:word\nnever_direct allow all",
                       {"parent = p:1:0 login=me:word", "never-direct = true"}},
                      {"hosts that go direct",
                       "acl d dstdomain d\ncache_peer p parent 1 0\nalways_direct allow d",
                       {"parent = p:1:0 not-domains=d"}},
                      {"TLS", "cache_peer p parent 1 0 tls", {}, "1!"}});
}

TEST(SquidConfig, NoPasswordIsQuoted) {
  const Conversion conversion = converted(
      "cache_peer p parent 1 0 tls login=me:secret\ncachemgr_passwd secret all\nauth_param basic program ldap -w "
      "secret");

  for (const auto& lines : {conversion.left_out, conversion.without_effect}) {
    EXPECT_THAT(lines, Not(IsEmpty()));
    for (const auto& one : lines) EXPECT_THAT(one.line.text + one.reason, Not(HasSubstr("secret")));
  }
}

TEST(SquidConfig, NothingIsStoredThatSquidKeptOut) {
  expect_conversions(
      {"never-store", "never-store-url", "max-object-size"},
      {{"hosts", "acl a dstdomain .a.test\ncache deny a", {"never-store = .a.test"}},
       {"a pattern", "acl a url_regex \\.iso$\nstore_miss deny a", {R"(never-store-url = \.iso$)"}},
       {"everything", "cache deny all", {"never-store-url = ."}},
       {"some clients", "cache deny localhost", {"never-store-url = ."}, "1!"},
       {"all but some hosts", "acl a dstdomain a\ncache allow a", {"never-store-url = ."}, "2!"},
       {"the last size counts", "maximum_object_size 1 GB\nmaximum_object_size 512 MB", {"max-object-size = 512M"}},
       {"a small size", "maximum_object_size 100 bytes", {"max-object-size = 100"}}});
}

TEST(SquidConfig, NothingIsDecryptedThatSquidLeftClosed) {
  const std::string start =
      "http_port 3128 ssl-bump\nacl first at_step SslBump1\nacl sites ssl::server_name .a.test b.test\n"
      "acl bank dstdomain bank.a.test\nssl_bump peek first\n";
  const Texts both{"authority = /ca", "decrypt = .a.test,b.test"};
  expect_conversions(
      {"authority", "decrypt"},
      {{"a list", start + "ssl_bump bump sites\nssl_bump splice all", both},
       {"all but a list is spliced", start + "ssl_bump splice !sites\nssl_bump bump all", both},
       {"a part is spliced first",
        start + "ssl_bump splice bank\nssl_bump bump sites",
        {"authority = /ca", "decrypt = b.test"},
        "7"},
       {"its domain is spliced first", start + "ssl_bump splice sites\nssl_bump bump bank", {}, "7"},
       {"some clients are spliced first", start + "ssl_bump splice localhost\nssl_bump bump sites", {}, "7"},
       {"every host", start + "ssl_bump bump all", {}, "6"},
       {"no port decrypts", "acl a dstdomain a\nssl_bump bump a", {}}});
  const Conversion without_authority = converted(start + "ssl_bump bump sites", "");
  EXPECT_THAT(without_authority.settings, Not(Contains(HasSubstr("decrypt"))));
  EXPECT_THAT(without_authority.left_out.at(0).reason, HasSubstr("--authority"));
}

TEST(SquidConfig, HarmlessLinesAreNoLoss) {
  expect_conversions({"access-log"},
                     {{"harmless", "coredump_dir /tmp\nworkers 2\nvia on", {"access-log = /dev/stdout"}},
                      {"no log", "access_log none", {"access-log = none"}},
                      {"unknown", "wccp2_router 10.0.0.1", {"access-log = /dev/stdout"}, "1"},
                      {"a limit", "reply_body_max_size 1 MB", {"access-log = /dev/stdout"}, "1!"}});
}

TEST(SquidConfig, AFreshnessRuleThatSquidNeverReachedIsListed) {
  const Conversion conversion = converted("refresh_pattern . 0 20% 60\nrefresh_pattern html$ 60 100% 60");

  EXPECT_THAT(conversion.settings, Not(Contains(HasSubstr("html$ 60m"))));
  EXPECT_THAT(conversion.left_out.at(0).reason, HasSubstr("never reached"));
}

TEST(SquidConfig, PatternsAreFoundInTheSameUrls) {
  using squid::UrlPart;
  const std::vector<std::tuple<UrlPart, std::string, std::string, std::string>> found_and_not{
      {UrlPart::whole, R"(a\d)", "http://h/ad", "http://h/a1"},
      {UrlPart::whole, R"([\.]x)", R"(http://h/\x)", "http://h/x"},
      {UrlPart::whole, "a.b", "http://h/a\nb", "http://h/ab"},
      {UrlPart::path, "^/a", "http://h/a", "http://a/b/a"},
      {UrlPart::path, "host|\\?", "http://h/a?b", "http://host/"},
      {UrlPart::host, R"((^|\.)a\.test$)", "www.a.test:443", "http://ba.test/.a.test"},
      {UrlPart::host, "a.*b", "http://a.b/", "http://a/b"}};
  for (const auto& [part, posix, found, not_found] : found_and_not) {
    const auto pattern = valid(formats::UrlPattern::parse(valid(translate_pattern(posix, part, false))));
    EXPECT_TRUE(pattern.is_found_in(found)) << posix;
    EXPECT_FALSE(pattern.is_found_in(not_found)) << posix;
  }
  for (const char* posix : {R"((a)\1)", "(a", "*a", "[a"})
    EXPECT_FALSE(translate_pattern(posix, UrlPart::whole, false));
}

/// To import so many rules, and for the cache to read and check them.
double processor_seconds_for(unsigned rules) {
  std::string config = "http_port 3128\n";
  for (unsigned i = 0; i < rules; ++i) {
    config += fmt::format("acl c{0} src 10.{1}.{2}.{3}\nhttp_access {4} c{0}\n", i, i >> 16, i >> 8 & 255, i & 255,
                          i % 2 == 0 ? "deny" : "allow");
  }
  const std::clock_t start = std::clock();
  const Conversion conversion = converted(config);
  cache::Config cache;
  EXPECT_THAT(conversion.left_out, IsEmpty());
  EXPECT_TRUE(
      cache.options().read_lines(split_config(fmt::format("{}", fmt::join(conversion.settings, "\n")), "file")));
  EXPECT_TRUE(cache.finish());
  EXPECT_THAT(cache.warnings(), IsEmpty());
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

TEST(SquidConfig, TimeGrowsInProportionToSize) {
  EXPECT_LT(processor_seconds_for(20'000), 30 * processor_seconds_for(2'000));
}

TEST(SquidConfig, AMessageQuotesOnlyALinesStart) {
  const std::string word(100'000, 'x');
  for (const auto& one : converted(fmt::format("{0}\nacl a src {0}\nhttp_access deny a {0}", word)).left_out) {
    EXPECT_LT(one.line.text.size() + one.reason.size(), 600);
  }
}

}  // namespace
}  // namespace translucent::cli
