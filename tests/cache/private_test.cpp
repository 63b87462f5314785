// What counts as a signed link, a login and the same git fetch, and where a private file is stored.
#include <gmock/gmock.h>

#include "cache/client/upstream_login.h"
#include "cache/client/url_rules.h"
#include "cache/digests/choices.h"
#include "cache/protocols/pack_check.h"
#include "cache/protocols/signed_link.h"
#include "common/formats/catalog.h"
#include "tests/cache/examples.h"

namespace translucent::cache {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

constexpr std::string_view wheel_url = "https://a.test/a-1.0-py3-none-any.whl";

Request let_in(std::string_view lines, std::string_view url, const ClientSettings& settings = {}) {
  Request request = get(lines, url);
  apply_url_rules(request, settings);
  return request;
}

TEST(SignedLinks, AreKnownByTheirParametersAndKeepThoseThatChooseAFile) {
  using enum Signature;
  const std::vector<std::tuple<const char*, Signature, const char*>> cases{
      {"X-Amz-Date=1&X-Amz-Credential=a&X-Amz-Security-Token=t&X-Amz-Signature=s&versionId=2", of_file, "versionId=2"},
      {"AWSAccessKeyId=a&Expires=1&Signature=s&x-amz-security-token=t", of_file, ""},
      {"X-Goog-Algorithm=a&x-goog-signature=s&generation=5", of_file, "generation=5"},
      {"GoogleAccessId=a&Expires=1&Signature=s", of_file, ""},
      {"sp=r&sv=1&se=2&sig=s&jwt=j&rscd=attachment", of_file, "rscd=attachment"},
      {"Policy=p&Signature=s&Key-Pair-Id=k&id=7", of_file, "id=7"},
      {"X-Amz-SignedHeaders=host%3Brange&X-Amz-Signature=s", of_range, ""},
      {"X-Xet-Signed-Range=bytes%3D0-9&Signature=s&Key-Pair-Id=k", of_range, "X-Xet-Signed-Range=bytes%3D0-9"},
      {"Signature=yours&st=1", none, "Signature=yours&st=1"},
  };
  for (const auto& [query, signature, rest] : cases) {
    const http::Url url = *http::Url::parse(fmt::format("https://a.test/f?{}", query));
    EXPECT_EQ(signature_in(url), signature) << query;
    EXPECT_EQ(unsigned_query_of(url), rest) << query;
    EXPECT_EQ(let_in("", url.to_string()).plan.is_confidential(), signature != none) << query;
  }
}

TEST(PrivateFiles, AreOnlyThoseWhoseCredentialsAnotherRequestCanUse) {
  const std::string archive = "https://a.test/a.tar.gz";
  const std::vector<std::tuple<const char*, std::string, bool>> cases{
      {"Authorization: Basic YTpi", std::string{wheel_url}, true},
      {"Authorization: bare-token", "https://a.test/crates/a/1.0.0/download", true},
      {"X-JFrog-Art-Api: a", "https://a.test/g/a/1/a-1.jar", true},
      {"Authorization: Basic YTpi", "http://a.test/pool/a_1_all.deb", true},
      {"Authorization: token a", archive, true},
      {"", "https://a.test/t/TOKEN/channel/noarch/a-1-0.conda", true},
      {"", "https://a.test/any?sv=1&sig=a", true},
      {"User-Agent: git-lfs/3", "https://a.test/media/" + std::string(64, 'a') + "?own=token", true},
      {"", std::string{wheel_url}, false},
      {"Cookie: session=a", archive, false},
      {"Authorization: Basic YTpi", "https://a.test/simple/a/", false},
      {"Authorization: Basic YTpi", "https://a.test/page", false},
      {"Authorization: Digest nonce=1", archive, false},
      {"Authorization: AWS4-HMAC-SHA256 Signature=1", archive, false},
      {"Authorization: Basic YTpi\nIf-Match: \"a\"", archive, false},
      {"Authorization: Basic YTpi", "https://a.test/b/../a.tar.gz", false},
      {"X-Ms-Range: bytes=1-2", "https://a.test/any?sv=1&sig=a", false},
  };
  for (const auto& [lines, url, is_private] : cases) {
    const auto is_proved = [](const Request& request) { return request.content && request.content->is_private_file; };
    EXPECT_EQ(is_proved(let_in(lines, url)), is_private) << lines << " " << url;
    EXPECT_FALSE(is_proved(let_in(lines, url, {.stores_private_files = false})));
  }
}

TEST(PrivateFiles, ShareACopyOnlyWhereTheOriginHasNamedOneVersion) {
  const Digest listed{Digest::Algorithm::sha256, std::string(64, 'a')};
  const auto key = [](std::string_view user, const Permit& permit, std::optional<Digest> digest = {}) {
    const Request request = let_in(fmt::format("Authorization: Bearer {}", user), wheel_url);
    const FetchPlan plan = plan_for_private_file(request, permit, digest, false);
    EXPECT_TRUE(plan.is_confidential());
    return plan.is_proved() ? plan.key() : "";
  };
  const Permit tagged{5, "\"a\" 0", true};
  const Permit dated{5, "Wed 0"};
  EXPECT_EQ(key("alice", tagged), key("bob", tagged));
  EXPECT_NE(key("alice", tagged), key("alice", {5, "\"b\" 0", true}));
  EXPECT_NE(key("alice", tagged), key("alice", {6, "\"a\" 0", true}));
  EXPECT_NE(key("alice", dated), key("bob", dated));
  EXPECT_EQ(key("alice", dated, listed), key("bob", {}, listed));
  EXPECT_THAT(key("alice", dated), testing::StartsWith(fmt::format("{} ", wheel_url)));
  EXPECT_EQ(key("alice", {5}), "");
  EXPECT_EQ(key("alice", {5, "\"a\" 0", true, true, true}), "");
}

TEST(SourceArchives, OfACommitAreSharedLikeAnyOtherFile) {
  for (const char* form : {"tar.gz", "legacy.zip"}) {
    const Request request = let_in("", fmt::format("https://a.test/o/r/{}/{}", form, std::string(40, 'a')));
    EXPECT_TRUE(request.shape != nullptr && request.allows_storing() && request.plan.asks_caches()) << form;
  }
}

TEST(PrivateFiles, HaveTheirMetadataWhereNpmKeepsIt) {
  const auto indexes_of = formats::npm().digests.indexes_of;
  EXPECT_THAT(indexes_of("/a/-/a-1.0.0-rc.1.tgz"), ElementsAre("/a/1.0.0-rc.1", "/a"));
  EXPECT_THAT(indexes_of("/npm/@s/a/-/@s/a-1.0.0.tgz"), ElementsAre("/npm/@s%2fa/1.0.0", "/npm/@s%2fa"));
  EXPECT_THAT(indexes_of("/a/-/b-1.0.0.tgz"), ElementsAre());
}

TEST(UpstreamLogins, TakeAPasswordATokenOrAHeaderAndNeverQuoteIt) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"a:b c\n", "Authorization: Basic YTpiIGM="},
      {"\xef\xbb\xbf# of the farm\r\n\r\n a:#b \r\n", "Authorization: Basic YTojYg=="},
      {"SECRET", "Authorization: Bearer SECRET"},
      {"token SECRET", "Authorization: token SECRET"},
      {"Authorization: SECRET", "Authorization: SECRET"},
      {"Private-Token: SECRET", "Private-Token: SECRET"},
      {"Private-Token:SECRET", "Private-Token: SECRET"},
      {"\"a:b c\"", "Authorization: Basic YTpiIGM="},
      {{"\xff\xfe"
        "a\0:\0b\0\r\0\n\0",
        12},
       "Authorization: Basic YTpi"},
      {"oauth2accesstoken:b", "Authorization: Basic b2F1dGgyYWNjZXNzdG9rZW46Yg=="},
  };
  for (const auto& [text, header] : cases) {
    const http::Field line = valid(parse_login_file(text));
    EXPECT_EQ(line.name + ": " + line.value, header);
  }
  for (const std::string& text : {std::string{},
                                  {"SECRET\nSECRET"},
                                  {"user SECRET"},
                                  {"user: SECRET"},
                                  {"//a.test/:_authToken=SECRET"},
                                  {"SECRET\1"},
                                  "SECRET" + std::string(1 << 14, 'a')})
    EXPECT_THAT(parse_login_file(text).error().message, Not(HasSubstr("SECRET")));
}

TEST(UpstreamLogins, AreRefusedWithTheirCause) {
  for (const auto& [text, cause] : std::map<std::string, std::string>{{"a.test file=f", "for= is missing"},
                                                                      {"a.test file=f for=", "for= is missing"},
                                                                      {"a.test for=private", "file= is missing"},
                                                                      {"a.test file=f for=farm", "no group 'farm'"},
                                                                      {"file=f for=private", "one host"},
                                                                      {"a.test/* file=f for=private", "no pattern"},
                                                                      {".test file=f for=private", "one host"},
                                                                      {"a:SECRET@a.test file=f for=::1", "one host"},
                                                                      {"a.test a:SECRET for=::1", "only one file="}}) {
    EXPECT_THAT(UpstreamLogin::parse(text, {}).error().message, AllOf(HasSubstr(cause), Not(HasSubstr("SECRET"))));
  }
}

TEST(UpstreamLogins, AreForTheDownloadsOfTheirOwnClientsUnderTheirOwnPath) {
  ClientSettings settings;
  for (const char* text : {"a.test/team file=f for=10.0.0.0/24,user:bob", "docker.io file=f for=10.0.0.1"})
    settings.upstream_logins.push_back(valid(UpstreamLogin::parse(text, {})));
  const auto has_login = [&](std::string_view lines, std::string_view url,
                             const std::function<void(Request&)>& change) {
    Request request = with(get(lines, fmt::format("https://{}", url)), change);
    apply_url_rules(request, settings);
    return upstream_login_for(request, settings) != nullptr;
  };
  const auto as_is = [](Request&) {};
  for (const char* url : {"a.test/team/f", "a.test/team", "a.test/te%61m%2ff", "a.test/v2/team/app/manifests/1",
                          "registry-1.docker.io/v2/library/a/manifests/1"})
    EXPECT_TRUE(has_login("", url, as_is)) << url;
  for (const char* url : {"a.test/team2/f", "a.test/team/../f", "a.test/team/%2e%2e/f", "a.test/team/%252e%252e/f",
                          "a.test/team/..;/f", "a.test:444/team/f", "b.a.test/team/f", "a.test/v2/team/f",
                          "a.test/team/token?scope=repository:a:pull", "a.test/v2/team/app/blobs/uploads/1",
                          "a.test/team/r/info/refs?service=git-receive-pack", "a.test/team/-/npm/v1/%74okens"})
    EXPECT_FALSE(has_login("", url, as_is)) << url;
  EXPECT_TRUE(has_login("Authorization: Bearer anonymous", "a.test/v2/team/app/manifests/1", as_is));
  for (const char* lines : {"Authorization: Bearer own", "Via: 1.1 squid"})
    EXPECT_FALSE(has_login(lines, "a.test/team/f", as_is)) << lines;

  const auto is_allowed = std::bind_front(has_login, "", "a.test/team/f");
  EXPECT_FALSE(is_allowed([](Request& request) { request.head.method = "PUT"; }));
  EXPECT_FALSE(is_allowed([](Request& request) { request.url = *http::Url::parse("http://a.test/team/f"); }));
  EXPECT_FALSE(is_allowed([](Request& request) { request.intercepts = 1; }));
  for (const std::string user : {"", "alice", "bob"}) {
    EXPECT_EQ(is_allowed([&](Request& request) {
                std::tie(request.client, request.user) = std::pair{address("10.0.1.1"), user};
              }),
              user == "bob");
  }
}

std::string pkt_lines(std::string_view lines) {
  std::string packets;
  for (const auto line : split(lines, "|"))
    packets += line.starts_with("000") ? std::string{line} : fmt::format("{:04x}{}", line.size() + 4, line);
  return packets;
}

TEST(GitFetches, MeanTheSameWhateverTheirAgentSessionAndOrder) {
  const std::string want = "want " + std::string(40, 'a');
  const auto meaning = [&](std::string_view capabilities, std::string_view arguments) {
    const auto fetch =
        git::Fetch::parse(pkt_lines(fmt::format("command=fetch\n|{}|0001|{}|{}|0000", capabilities, want, arguments)));
    return fetch ? fetch->meaning() : "";
  };
  const std::string plain = meaning("", "ofs-delta|done");
  EXPECT_NE(plain, "");
  EXPECT_EQ(meaning("agent=a|session-id=b|object-format=sha1", "done\n|ofs-delta|" + want), plain);
  for (const char* other :
       {"done", "ofs-delta|done|deepen 1", "ofs-delta|done|filter blob:none", "ofs-delta|done|include-tag"})
    EXPECT_THAT(meaning("", other), Not(testing::AnyOf("", plain))) << other;
  for (const std::string& passed : {"have " + std::string(40, 'b'),
                                    {"want-ref refs/heads/main"},
                                    {"deepen-not main"},
                                    {"packfile-uris https"},
                                    {"new-argument"},
                                    {"filter sparse:oid=main:list"},
                                    {"deepen 1|deepen 2"},
                                    {"want abc"},
                                    {"0000|done"}})
    EXPECT_EQ(meaning("", passed + "|done"), "") << passed;
  EXPECT_EQ(meaning("", "ofs-delta"), "");
  EXPECT_EQ(meaning("server-option=a", "done"), "");
  std::string wants;
  while (wants.size() < git::max_command_size) wants += want + "|";
  EXPECT_EQ(meaning("", wants + "done"), "");
}

TEST(GitPacks, AreSoundOnlyIfWholeWithNoErrorAndTheRightChecksum) {
  using enum git::PackCheck::State;
  using namespace std::string_literals;
  const std::string pack =
      "\1PACK\0\0\0\2\0\0\0\0"s + percent_decoded("%02%9d%08%82%3b%d8%a8%ea%b5%10%ad%6a%c7%5c%82%3c%fd%3e%d3%1e");
  const auto state = [](const std::string& lines) { return git::PackCheck{{}}.add(pkt_lines(lines)); };
  EXPECT_EQ(state("packfile\n|\2progress|" + pack + "|0000"), sound);
  EXPECT_EQ(state("packfile\n|" + pack), in_pack);
  for (const std::string& lines : {"packfile\n|" + pack + "x|0000", "packfile\n|" + pack + "|\3fatal|0000",
                                   "packfile\n|" + pack + "|0000|more", "ERR no"s, "acknowledgments\n|NAK|0000"s})
    EXPECT_EQ(state(lines), unsound) << lines;
}

}  // namespace
}  // namespace translucent::cache
