// `translucent import-squid`, with the cache running on what it prints.
//
// Generated rules go to Debian's Squid and, imported, to the cache. Both then get the same requests:
//
//   near, beside  10.9.1.0/24  --+          +-- squid, cache
//   far           10.9.2.0/24  --+-- router +
//   public       192.0.2.0/24  --+          +-- one, two  10.7.0.0/24
//
// IMPORT_SEED is the first seed, and IMPORT_CONFIGS the number of configs.
#include <random>

#include "tests/e2e/squid.h"
#include "tests/model/setting.h"

namespace translucent::testbed {
namespace {

struct ProxyRequest {
  /// A node, "NODE.v6" or "loopback".
  std::string client;
  std::string head;
};

/// Makes one squid.conf, with the files that it names, and requests to try on it.
class SquidCaseMaker {
 public:
  SquidCaseMaker(const Testbed& net, std::uint64_t seed) : net_{net}, random_{seed} {}

  std::string config() {
    std::string text =
        fmt::format("auth_param basic program {} {}\nauth_param basic casesensitive {}\n",
                    peer_program("lib/squid/basic_ncsa_auth"), net_.file("users").string(), one_of("on off"));
    for (std::size_t count = 3 + below(5); count > 0; --count) text += new_list();
    for (std::size_t count = 1 + below(5); count > 0; --count) text += sometimes_wrapped(rule("http_access"));
    if (below(2) == 0) text += fmt::format("http_access {} all\n", one_of("allow allow deny"));
    if (below(6) == 0) {
      const std::string directive = one_of("http_reply_access miss_access adapted_http_access");
      for (std::size_t count = 1 + below(2); count > 0; --count) text += rule(directive);
    }
    return text;
  }

  ProxyRequest request() {
    const std::string method = one_of("GET GET GET HEAD POST CONNECT CONNECT");
    const std::string host =
        one_of("a.test A.Test a.test. www.a.test ba.test b.test www.b.test 10.7.0.2 10.7.0.3 one.v6");
    const std::string port = one_of("80 80 443 8080");
    const std::string path = one_of("/ /a /a/b.exe /B.EXE /b.%65xe /a?b /x/a.test /cgi-bin/a /a%20b /%zz/b.%65xe");
    const std::string target = method == "CONNECT" ? fmt::format("{}:{}", host, port)
                               : port == "80"      ? fmt::format("http://{}{}", host, path)
                                                   : fmt::format("http://{}:{}{}", host, port, path);
    // alice:hello, bob:hello, Carol:hello, and alice with a wrong password.
    const std::string login =
        one_of("- - YWxpY2U6aGVsbG8= YWxpY2U6aGVsbG8= Ym9iOmhlbGxv Q2Fyb2w6aGVsbG8= YWxpY2U6bm8=");
    return {one_of("near near.v6 beside far public loopback"),
            fmt::format("{} {} HTTP/1.1\r\nHost: {}:{}\r\n{}{}\r\n", method, target, host, port,
                        method == "POST" ? "Content-Length: 0\r\n" : "",
                        login == "-" ? "" : fmt::format("Proxy-Authorization: Basic {}\r\n", login))};
  }

 private:
  struct ListType {
    std::string_view type;
    /// A line takes at most one of each, since Squid refuses domains that overlap.
    std::vector<std::string_view> values;
  };

  std::size_t below(std::size_t limit) { return random_() % limit; }

  std::string one_of(std::string_view words) {
    const auto choices = split(words);
    return std::string{choices[below(choices.size())]};
  }

  std::string new_file(std::string_view content) {
    const auto file = net_.file(fmt::format("part{}", ++files_));
    write_file(file, content);
    return file;
  }

  std::string some_lists(std::size_t most) {
    std::string text;
    for (std::size_t count = 1 + below(most); count > 0; --count) {
      text += below(3) == 0 ? " !" : " ";
      text += below(6) == 0 || lists_ == 0 ? one_of("all localhost CONNECT CONNECT to_localhost manager")
                                           : fmt::format("{}{}", below(4) == 0 ? "LIST" : "list", below(lists_));
    }
    return text;
  }

  const ListType& some_type() {
    static const std::vector<ListType> usual{
        {"src",
         {"10.9.1.0/24 10.9.1.2 10.9.1.3-10.9.1.9 10.0.0.0/8", "10.9.2.0/255.255.255.0 127.0.0.1", "192.0.2.0/25"}},
        {"src",
         {"10.9.0.0/16 10.9.1.3-10.9.2.2 10.9.1.0-10.9.2.0/24 all", "192.0.2.2/32 fd00::/8 fd00:0:0:2::/64 ipv4"}},
        {"dst", {"10.7.0.2 10.7.0.3/32 10.7.0.0/24", "10.8.0.0/16 fd00::/16 all"}},
        {"dstdomain", {"a.test .a.test www.a.test .A.TEST", "b.test .b.test ba.test", "10.7.0.2"}},
        {"dstdomain -n", {".test .a.test 10.7.0.3"}},
        {"port", {"80 1-443 81-442", "443 8080 1025-65535"}},
        {"method", {"GET HEAD get", "CONNECT POST"}},
        {"proto", {"HTTP HTTPS FTP"}},
        {"url_regex", {R"(\.exe$ ^http://a\. a\.test :443$ :80 \?)", R"(^[^/]*$ (www|cgi)[-.] a.b$ [[:upper:]])"}},
        {"url_regex -i", {R"(\.exe$ A\.TEST/)"}},
        {"urlpath_regex", {R"(^/a \.exe$ ^/$ . test)", R"(cgi-bin \? \.(EXE|zip)$ a.*b)"}},
        {"dstdom_regex -n", {R"(^a \.b\. (^|\.)a\.test$ test$)", R"(^www ^[0-9.]+$ a.t)"}},
        {"proxy_auth", {"REQUIRED REQUIRED alice Carol carol", "bob REQUIRED"}},
        {"proxy_auth -i", {"ALICE carol REQUIRED", "Bob"}}};
    static const std::vector<ListType> not_carried_over{
        {"time", {"00:00-24:00"}}, {"browser", {"curl"}}, {"localport", {"3128 1"}}, {"proxy_auth_regex", {"^a"}}};
    const auto& types = below(15) == 0 ? not_carried_over : usual;
    return types[below(types.size())];
  }

  std::string new_list() {
    std::string text;
    const std::string name = fmt::format("list{}", lists_);
    if (below(7) == 0) {
      const std::string type = one_of("any-of all-of");
      for (std::size_t count = 1 + below(2); count > 0; --count) {
        text += fmt::format("acl {} {}{}\n", name, type, some_lists(2));
      }
    } else {
      const auto& [type, choices] = some_type();
      Words values;
      for (const std::string_view choice : choices) {
        if (values.empty() || below(2) == 0) values.push_back(one_of(choice));
      }
      if (below(2) == 0) std::ranges::reverse(values);
      const std::string start = fmt::format("acl {} {} ", name, type);
      const std::array<std::string, 4> separators{" ", " ", " \\\n  ", "\n" + start};
      text = below(6) == 0 ? fmt::format("{}\"{}\"\n", start, new_file(fmt::format("{}\n", fmt::join(values, "\n"))))
                           : fmt::format("{}{}\n", start, fmt::join(values, separators[below(separators.size())]));
    }
    ++lists_;
    return text;
  }

  std::string rule(std::string_view directive) {
    const std::string action = one_of("allow deny");
    return fmt::format("{} {}{}\n", directive, action, some_lists(3));
  }

  std::string sometimes_wrapped(const std::string& line) {
    if (below(8) != 0) return line;
    if (below(2) == 0) return fmt::format("include {}\n", new_file(line));
    const std::string left = one_of("0 1 1 ${process_number}");
    return fmt::format("if {} = 1\n{}else\n{}endif\n", left, line, rule("http_access"));
  }

  const Testbed& net_;
  std::mt19937_64 random_;
  std::size_t lists_ = 0;
  std::size_t files_ = 0;
};

struct ImportSquid : testing::Test {
  explicit ImportSquid(std::string_view network = "host near\nhost cache\norigin one --port 80\nlink one near cache")
      : net{topology(network)} {}

  Outcome import(std::string_view config, std::string_view options = "") const {
    write_file(net.file("squid.conf"), config);
    const Outcome outcome = in_files(fmt::format("translucent import-squid {} squid.conf", options));
    write_file(net.file("cache.conf"), outcome.out);
    return outcome;
  }

  Outcome in_files(std::string_view script) const {
    return net.run("cache", {"sh", "-c", fmt::format("cd {}; {}", net.file("").string(), script)});
  }

  Process start_cache(Words command = {}) const {
    command.insert(command.end(), {"translucent-cache", "--config", net.file("cache.conf")});
    const auto log = net.file("cache.out");
    write_file(log, "");
    Process cache = net.site().spawn("cache", command, log);
    const auto is_ready = [&] { return read_log(log).find("info: ready") != std::string::npos; };
    if (!eventually([&] { return is_ready() || cache.exit_code(); }) || !is_ready()) {
      fail("the cache did not start: {}", read_log(log));
    }
    return cache;
  }

  Testbed net;
};

struct ComparedWithSquid : ImportSquid {
  ComparedWithSquid()
      : ImportSquid{R"(
      ipv6
      host near
      host beside
      host far
      host public
      router router
      host squid
      host cache
      origin one --port 80 --port 443 --port 8080
      origin two --port 80 --port 443 --port 8080
      link router near beside 10.9.1.0/24
      link router far 10.9.2.0/24
      link router public 192.0.2.0/24
      link router squid cache 10.6.0.0/24
      link router one two 10.7.0.0/24)"} {
    // Reverse DNS gives each origin its node's name, which no list has.
    const auto hosts = net.site().directory() / "hosts";
    write_file(hosts, "10.7.0.2 a.test a.test. www.b.test\n10.7.0.3 b.test www.a.test ba.test\n" + read_log(hosts));
    write_file(net.file("users"), net.shell("cache", R"sh(
        for user in alice bob Carol; do echo "$user:$(openssl passwd -apr1 hello)"; done)sh"));
  }

  bool allows(std::string_view proxy, const ProxyRequest& request) const {
    const bool is_local = request.client == "loopback";
    const auto [node, family] = cut(request.client, '.');
    const IpAddress address = is_local ? *IpAddress::parse("127.0.0.1")
                                       : net.address(fmt::format("{}{}", proxy, family.empty() ? "" : ".v6"));
    Descriptor socket;
    net.site().inside(is_local ? proxy : node, [&] { socket = connect_tcp({address, Testbed::proxy_port}); });
    HttpStream stream{std::move(socket)};
    stream.send(request.head);
    const unsigned status = stream.read_response_head().status;
    EXPECT_THAT(status, testing::AnyOf(200, 403, 407)) << proxy << ": " << request.head;
    return status == 200;
  }
};

TEST_F(ComparedWithSquid, TheImportNeverAllowsWhatSquidRefusesAndAgreesWhereNoLossIsReported) {
  constexpr int requests_per_config = 80;
  const std::uint64_t first_seed = model::setting("IMPORT_SEED", 1);
  const std::uint64_t configs = model::setting("IMPORT_CONFIGS", 16);
  std::map<std::string, int> counts;
  for (std::uint64_t seed = first_seed; seed < first_seed + configs; ++seed) {
    SquidCaseMaker maker{net, seed};
    const std::string config = maker.config();
    const Squid squid{net, "squid", "icp_port 3130", config};
    const Outcome imported = import("http_port 3128\n" + config);
    SCOPED_TRACE(fmt::format("IMPORT_SEED={}\n{}\n{}", seed, config, imported.out));
    ASSERT_THAT(imported.exit_code, testing::AnyOf(0, 3)) << imported.err;
    const bool is_exact = imported.exit_code == 0;
    const Process cache = start_cache();

    ++counts[is_exact ? "configs with no loss" : "configs with a loss"];
    for (int count = 0; count < requests_per_config; ++count) {
      const ProxyRequest request = maker.request();
      const bool by_squid = allows("squid", request);
      const bool by_cache = allows("cache", request);
      ++counts[by_squid != by_cache ? "allowed by one" : by_squid ? "allowed by both" : "refused by both"];
      if (by_squid == by_cache || (by_squid && !is_exact)) continue;
      ADD_FAILURE() << (by_squid ? "Only Squid" : "Only the cache") << " allows " << request.client << ": "
                    << request.head;
      break;
    }
  }
  for (const auto& [what, count] : counts) fmt::print("{}: {}\n", what, count);
  for (const char* what : {"configs with no loss", "allowed by both", "refused by both"}) {
    EXPECT_TRUE(configs < 16 || counts[what] > 0) << what;
  }
}

TEST_F(ImportSquid, TheGuidesExampleGivesWhatItShows) {
  const auto shown = [](std::string_view start) { return documented("guides/from-squid.md", start); };
  write_file(net.file("squid.conf"), shown("http_port 3128\n"));
  const std::string as_installed =
      "mount -t tmpfs private /var/log; mount -t tmpfs private /var/cache; mkdir /var/log/translucent; exec 2>&1; ";

  for (const char* start :
       {"$ translucent import-squid squid.conf", "$ cat cache.conf", "$ translucent-cache --config"}) {
    const std::string block = shown(start);
    const auto [command, output] = cut(std::string_view{block}.substr(2), '\n');
    EXPECT_EQ(in_files(as_installed + std::string{command}).out, output);
  }
}

TEST_F(ImportSquid, IndexesAreStillValidatedAndWhatSquidKeptOutIsNotStored) {
  for (const char* path : {"/dists/stable/Release", "/notes"}) {
    net.origin("one").reply(path, "200 OK\r\nLast-Modified: Mon, 01 Jan 2001 00:00:00 GMT", "text");
  }
  const Outcome imported = import(R"(
      http_port 3128
      http_access allow all
      acl private dstdomain one
      acl programs urlpath_regex \.exe$
      cache deny private
      cache deny programs
      maximum_object_size 8 KB
      refresh_pattern Release$ 0 20% 2880
      refresh_pattern notes$ 0 20% 2880)",
                                  "--root /nonexistent");
  EXPECT_EQ(imported.err, "");
  const Process cache = start_cache();

  for (const auto& [host, path, fetches] : {std::tuple{"one.test", "/notes", 1},
                                            {"one.test", "/dists/stable/Release", 2},
                                            {"one", "/page", 2},
                                            {"one.test", "/setup.exe", 2},
                                            {"one.test", "/size=8000", 1},
                                            {"one.test", "/size=9000", 2}}) {
    for (int i = 0; i < 2; ++i) net.fetch_from("near", "cache", fmt::format("http://{}{}", host, path));
    EXPECT_THAT(net.origin("one").requests_for(path), SizeIs(fetches)) << path;
  }
  EXPECT_TRUE(comes_to_log(net.file("cache.out"), "GET http://one.test/notes"));
}

TEST_F(ImportSquid, OnlySquidsPortsOpen) {
  for (const auto& [line, port] : {std::pair{"http_port 127.0.0.1:8080 name=local", "127.0.0.1:8080\n"},
                                   {"http_port 3128 intercept", ":3128\n"}}) {
    import(fmt::format("{}\nhttp_access allow all", line));
    const Process cache = start_cache();
    const std::string ports = net.shell("cache", "ss -Hlntu | awk '{print $5}' | sort -u");
    EXPECT_THAT(split(ports), SizeIs(1)) << ports;
    EXPECT_THAT(ports, EndsWith(port));
  }
}

TEST_F(ImportSquid, TheCacheStartsWithASocketForItsOutputAsUnderSystemd) {
  EXPECT_THAT(import("http_port 3128", "--root /nonexistent").out, HasSubstr("access-log = /dev/stdout"));
  start_cache({"perl", "-MSocket", "-e", "socketpair A, B, AF_UNIX, SOCK_STREAM, 0; open STDOUT, '>&A'; exec @ARGV"});
}

TEST_F(ImportSquid, AFileOfTooManyLinesIsRefused) {
  const Outcome outcome = in_files("yes a | head -n 600000 >long; translucent import-squid long");

  EXPECT_EQ(outcome.exit_code, 2);
  EXPECT_THAT(outcome.err, HasSubstr("more than 500000 lines"));
}

TEST_F(ImportSquid, SslBumpListsAreDecryptedWithANewAuthority) {
  const std::string config =
      "http_port 3128 ssl-bump\nhttp_access allow all\nssl_bump bump sites\nacl sites dstdomain ";

  for (int repeats = 0; repeats < 2; ++repeats) EXPECT_EQ(import(config + "a.test", "--authority ca").exit_code, 0);

  const Process cache = start_cache();
  EXPECT_THAT(
      in_files("openssl s_client -proxy 127.0.0.1:3128 -connect a.test:443 -servername a.test -CAfile ca/root.pem "
               "-verify_return_error -brief </dev/null 2>&1")
          .out,
      HasSubstr("Verification: OK"));
  EXPECT_THAT(import(config + "b.test", "--authority ca").err, HasSubstr("cannot vouch for b.test"));
}

TEST_F(ImportSquid, ReportCountsALogInAnyFormOrNamesTheForm) {
  write_file(net.file("log"),
             "1700000000.1 9 10.0.0.5 TCP_MISS/200 700 GET http://a.test/a - HIER_DIRECT/10.7.0.2 -\n"
             "1700000001.1 0 10.0.0.5 TCP_HIT/200 700 GET http://a.test/a - HIER_NONE/- -\n");

  for (const char* filter : {"cat", "gzip", R"(tr '\n' '\r')", R"(sed 's/$/\r/')", R"(sed '1s/^/\xef\xbb\xbf/')",
                             "head -c -1", "sed 's/^/Nov 14 22:13:20 proxy squid[7]: /'"}) {
    EXPECT_THAT(in_files(fmt::format("{} <log | translucent report --json -", filter)).out,
                HasSubstr(R"("total":{"requests":2,"hits":1,"bytes":1400,"saved_bytes":700})"))
        << filter;
  }
  for (const auto& [filter, name] :
       {std::pair{"xz", "compressed with xz"}, {"iconv -t UTF-16", "in UTF-16"}, {"iconv -t UTF-16BE", "in UTF-16"}}) {
    const Outcome outcome = in_files(fmt::format("{} <log | translucent report -", filter));
    EXPECT_EQ(outcome.exit_code, 2);
    EXPECT_THAT(outcome.err, HasSubstr(name));
  }
}

}  // namespace
}  // namespace translucent::testbed
