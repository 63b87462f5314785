// The parsers of what needs a login: git's commands and packs, signed links, login files, and digests in indexes.
#include <fmt/ranges.h>
#include <openssl/sha.h>

#include "cache/access/upstream_logins.h"
#include "cache/protocols/pack_check.h"
#include "cache/protocols/signed_link.h"
#include "common/bytes.h"
#include "common/formats/catalog.h"
#include "common/text.h"
#include "tests/fuzz/promises.h"

namespace translucent {
namespace {

const std::string some_commit(40, 'a');

std::string pkt_line(std::string_view data) {
  return fmt::format("{:04x}{}", data.size() + 4, data);
}

bool check_git_fetch(std::string_view input) {
  const auto fetch = git::Fetch::parse(input);
  if (!fetch) return false;
  std::string reordered = pkt_line("command=fetch") + pkt_line("agent=other");
  if (fetch->is_sha256()) reordered += pkt_line("object-format=sha256");
  reordered += "0001";
  for (auto argument = fetch->arguments.rbegin(); argument != fetch->arguments.rend(); ++argument) {
    const std::string_view name = cut(*argument, ' ').first;
    require(name != "have" && name != "want-ref" && name != "deepen-not" && name != "packfile-uris",
            "its reply does not depend on the client's objects, or on refs");
    require(name != "want" || fetch->objects.contains(argument->substr(5)), "every want has to be shown");
    reordered += pkt_line(*argument + (argument->ends_with('\n') ? "\n" : ""));
  }
  const auto again = git::Fetch::parse(reordered + "0000");
  require(reordered.size() > git::max_command_size / 2 || (again && again->meaning() == fetch->meaning()),
          "neither the order nor the agent counts");
  return true;
}

bool check_git_refs(std::string_view input) {
  const git::Fetch fetch{.objects = {some_commit}};
  git::RefList at_once{fetch};
  git::RefList by_byte{fetch};
  const git::RefList::State state = at_once.add(input);
  for (const char& byte : input) by_byte.add({&byte, 1});
  require(by_byte.add("") == state && by_byte.tags() == at_once.tags(), "it does not matter how the list is cut");
  require(!at_once.has_all() || input.find(some_commit) != input.npos, "only what is listed has been shown");
  return state == git::RefList::State::whole;
}

bool check_git_pack(std::string_view input) {
  using State = git::PackCheck::State;
  const git::Fetch fetch{.arguments = {input.substr(0, 5).ends_with('\1') ? "sideband-all" : "done"}};
  git::PackCheck by_byte{fetch};
  State last = State::before_pack;
  for (const char& byte : input) last = by_byte.add({&byte, 1});
  require(git::PackCheck{fetch}.add(input) == last, "it does not matter how the reply is cut");
  require(last != State::sound || input.ends_with("0000"), "a sound reply is whole");
  return last == State::sound;
}

bool check_signed_link(std::string_view input) {
  const auto url = http::Url::parse(fmt::format("https://a.test/file?{}", input));
  if (!url || cache::signature_in(*url) == cache::Signature::none) return false;
  const http::Url rest{true, url->host, url->port, "/file?" + cache::unsigned_query_of(*url)};
  require(cache::signature_in(rest) == cache::Signature::none, "no signature is left");
  return true;
}

bool check_login_file(std::string_view input) {
  const auto credential = cache::parse_login_file(input);
  require(!credential ||
              (credential->name + credential->value).find_first_of(std::string_view{"\r\n\0", 3}) == std::string::npos,
          "it is one header");
  return bool{credential};
}

bool check_upstream_login(std::string_view input) {
  const auto login = cache::UpstreamLogin::parse(input, {});
  if (!login) return false;
  require(!login->clients.empty() || !login->users.empty(), "it is for someone who is named");
  http::Url outside = login->place;
  outside.target += "../x";
  require(login->place.target == "/" || !login->covers(outside, true), "no path leads out of it");
  return true;
}

bool check_listed_digests(std::string_view input) {
  bool has_any = false;
  for (const formats::Format* format : formats::known_formats()) {
    if (format->digests.indexes_of != nullptr) {
      for (const std::string& index : format->digests.indexes_of(input)) {
        require(index.size() < 2 * input.size(), "it is made of the path's parts");
        has_any = true;
      }
    }
    if (format->digests.read == nullptr) continue;
    for (const formats::ListedFile& file : format->digests.read(input)) {
      require(Digest::parse(file.digest.to_string()) == file.digest, "it is a digest");
      has_any = true;
    }
  }
  return has_any;
}

std::string empty_pack() {
  std::string pack{"PACK\0\0\0\2\0\0\0\0", 12};
  std::array<std::uint8_t, SHA_DIGEST_LENGTH> checksum{};
  SHA1(as_bytes(pack).data(), pack.size(), checksum.data());
  return pack.append(as_text(checksum));
}

}  // namespace

std::vector<ParserCheck> private_checks() {
  const std::string hash(64, 'b');
  const std::string pack = pkt_line("\2Counting") + pkt_line("\1" + empty_pack().substr(0, 20)) + pkt_line("\1") +
                           pkt_line("\1" + empty_pack().substr(20)) + "0000";
  return {
      {"git_fetch",
       check_git_fetch,
       {pkt_line("command=fetch\n") + pkt_line("agent=git/2") + "0001" + pkt_line("thin-pack") + pkt_line("deepen 1") +
            pkt_line("filter blob:none") + pkt_line("want " + some_commit + "\n") + pkt_line("done\n") + "0000",
        pkt_line("command=fetch") + pkt_line("object-format=sha256") + "0001" + pkt_line("shallow " + hash) +
            pkt_line("want " + hash) + pkt_line("include-tag") + pkt_line("done") + "0000"}},
      {"git_refs",
       check_git_refs,
       {pkt_line(some_commit + " HEAD\n") + pkt_line(hash.substr(24) + " refs/tags/1 peeled:" + some_commit) + "0000"}},
      {"git_pack",
       check_git_pack,
       {pkt_line("shallow-info\n") + pkt_line("shallow " + some_commit) + "0001" + pkt_line("packfile\n") + pack,
        pkt_line("\1packfile\n") + pack}},
      {"signed_link",
       check_signed_link,
       {"versionId=1&X-Amz-SignedHeaders=host%3Brange&X-Amz-Signature=a", "sv=1&sp=r&sig=a&rscd=b",
        "Expires=1&Signature=a&Key-Pair-Id=b", "x-goog-signature=a"}},
      {"login_file", check_login_file, {"user:pass word\r\n", "# a\nPrivate-Token: b\n", "Bearer a", "token"}},
      {"upstream_login",
       check_upstream_login,
       {"a.test:8443/team file=/login for=10.0.0.0/8,private,user:a", "http://a.test for=::1 file=b"}},
      {"listed_digests",
       check_listed_digests,
       {fmt::format(R"({{"versions": {{"1": {{"dist": {{"tarball": "a.tgz", "integrity": "sha512-{}=="}}}}}}}})",
                    std::string(86, 'A')),
        fmt::format(R"(<a href="../a-1.whl#sha256={}">)", hash),
        fmt::format(R"({{"files": [{{"url": "a-1.whl", "hashes": {{"sha256": "{}"}}}}]}})", hash),
        fmt::format(R"({{"name": "a", "vers": "1", "cksum": "{}"}})", hash), "/@scope/a/-/a-1.0.0.tgz"}},
  };
}

}  // namespace translucent
