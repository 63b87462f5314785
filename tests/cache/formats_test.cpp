#include <gmock/gmock.h>

#include "cache/body/filters.h"
#include "cache/body/memory_body.h"
#include "cache/client/url_rules.h"
#include "cache/formats/known.h"
#include "common/formats/projects.h"
#include "tests/cache/examples.h"
#include "tests/cache/streams.h"

namespace translucent::cache {
namespace {

void apply_format(Request& request) {
  apply_url_rules(request, {});
}

TEST(Formats, AreKnownByTheShapesOfTheirUrlsAndTheirClients) {
  using enum formats::FileKind;
  const std::string hash(60, 'a');
  const std::vector<std::tuple<std::string, const char*, std::optional<formats::FileKind>>> cases{
      {"/simple/requests/", "", index},
      {"/root/dev/+simple/a/", "", index},
      {"/whl/cpu/torch/", "pip/24.0", index},
      {"/whl/cpu/torch/", "Mozilla/5.0", {}},
      {"/packages/ab/cd/" + hash + "/a-1.0.tar.gz", "", by_hash},
      {"/packages/ab/cd/" + hash + "/a-1.0-py3-none-any.whl.metadata", "", text_by_version},
      {"/wheels/a_b-1.0+cpu-1-cp311-cp311-linux_x86_64.whl", "", by_version},
      {"/a-1.0.tar.gz", "uv/0.5", by_version},
      {"/a-1.0.tar.gz", "curl/8", archive},

      {"/left-pad", "npm/10.0.0 node/v20", index},
      {"/api/npm/remote/@scope%2fa", "pnpm/9", index},
      {"/left-pad", "curl/8", {}},
      {"/-/whoami", "npm/10.0.0", {}},
      {"/@scope/a/-/a-1.2.3-beta.1.tgz", "", by_version},

      {"/config.json", "cargo/1.90.0", index},
      {"/config.json", "Mozilla/5.0", {}},
      {"/3/s/syn", "cargo 1.70.0", index},
      {"/se/rd/serde", "cargo/1.90.0", index},
      {"/crates/serde/1.0.0/download", "", by_version},
      {"/crates/serde/serde-1.0.0.crate", "", by_version},

      {"/a.example/!b/@v/list", "", index},
      {"/a.example/b/@latest", "", index},
      {"/a.example/b/@v/master.info", "", index},
      {"/a.example/b/@v/v0.0.0-20200101000000-abcdef123456.zip", "", by_version},
      {"/a.example/b/@v/v1.2.3.mod", "", text_by_version},
      {"/sumdb/sum.example/latest", "", index},
      {"/sumdb/sum.example/tile/8/0/x001/002.p/5", "", text_by_version},
      {"/maps/tile/8/120/345", "", {}},

      {"/maven2/a/b/maven-metadata.xml.sha1", "", index},
      {"/maven2/a/b/1.0-SNAPSHOT/b-1.0-20200101.000000-1.jar", "", index},
      {"/maven2/a/b/1.0/b-1.0-sources.jar", "", by_version},
      {"/maven2/a/b/1.0/b-1.0.pom.sha1", "", text_by_version},
      {"/downloads/latest/b.jar", "", {}},

      {"/channel/linux-64/repodata.json.zst", "", index},
      {"/channel/noarch/a-b-1.0-py_0.conda", "", by_version},
      {"/channel/noarch/shards/" + hash + "abcd.msgpack.zst", "", by_hash},
      {"/dists/stable/InRelease", "", signed_index},
      {"/dists/stable/main/binary-all/Packages.xz", "", signed_part},

      {"/o/r/archive/refs/tags/v1.0.tar.gz", "", asset},
      {"/o/r/tar.gz/refs/tags/v1.0", "", archive},
      {"/distributions/gradle-9.0-bin.zip", "", asset},
      {"/a.zip?signature=1", "", {}},
      {"/charts/index.yaml", "Helm/4.2.0", index},
      {"/charts/index.yaml", "Mozilla/5.0", {}},
      {"/v1/providers/a/b/versions", "OpenTofu/1.11", index},
      {"/v1/providers/a/b/1.0.0/download/linux/amd64", "OpenTofu/1.11", index},
      {"/v3/index.json", "NuGet Command Line/6.0", index},
      {"/flat/a/1.0.0/a.1.0.0.nupkg", "", by_version},
  };
  for (const auto& [path, client, expected] : cases) {
    const auto* const found = formats::shape_of("https://host.test" + path, client);
    EXPECT_EQ(found != nullptr ? std::optional{found->shape.kind} : std::nullopt, expected)
        << path << " for " << client;
  }
}

TEST(Formats, APackageCalledResolveIsNoModel) {
  for (const auto& [path, format] : {std::pair{"/@types/resolve/-/resolve-1.0.0.tgz", "npm"},
                                     {"/a.example/resolve/@v/v1.0.0.zip", "go"},
                                     {"/maven2/a/resolve/1.0/resolve-1.0.jar", "maven"},
                                     {"/crates/resolve/1.0.0/download", "cargo"},
                                     {"/a/b/resolve/main/a-1.0-py3-none-any.whl", "huggingface"},
                                     {"/a/b/resolve/v1.0/weights.zip", "huggingface"},
                                     {"/api/models/a/b/tree/main?recursive=true", "huggingface"}})
    EXPECT_EQ(formats::shape_of(fmt::format("https://host.test{}", path))->format.name, format) << path;
}

TEST(Formats, KnowWhichIndexesLeadToAFile) {
  const std::vector<std::tuple<std::string, std::string, bool>> cases{
      {"/p/A_b-1.0-py3-none-any.whl", "/simple/a-b/", true},
      {"/p/A_b-1.0-py3-none-any.whl", "/p/A_b-1.0-py3-none-any.whl.metadata", true},
      {"/p/A_b-1.0-py3-none-any.whl", "/simple/a/", false},
      {"/@s/a/-/a-1.0.0.tgz", "/@s%2Fa", true},
      {"/@s/a/-/a-1.0.0.tgz", "/a", false},
      {"/crates/serde/1.0.0/download", "/se/rd/serde", true},
      {"/crates/serde/serde-1.0.0.crate", "/config.json", true},
      {"/crates/serde/1.0.0/download", "/3/s/syn", false},
      {"/a.example/b/@v/v1.0.0.zip", "/a.example/c/@v/v2.0.0.mod", true},
      {"/a.example/b/@v/v1.0.0.zip", "/a.example/c/@v/v2.0.0.zip", false},
      {"/a/b/1.0/b-1.0.jar", "/a/parent/1/parent-1.pom.sha1", true},
      {"/a/b/1.0/b-1.0.jar", "/a/c/1/c-1.jar", false},
      {"/c/linux-64/a-1.0-0.conda", "/c/noarch/repodata.json.zst", true},
      {"/c/linux-64/a-1.0-0.conda", "/d/noarch/repodata.json.zst", false},
      {"/d/pool/main/a_1_all.deb", "/d/dists/stable/InRelease", true},
      {"/d/pool/main/a_1_all.deb", "/e/dists/stable/InRelease", false},
      {"/datasets/a/b/resolve/main/f", "/api/datasets/a/b/revision/main", true},
      {"/a/b/resolve/main/f", "/api/models/a/c/revision/main", false},
  };
  for (const auto& [file, index, leads] : cases) {
    const formats::Format& format = formats::shape_of("https://host.test" + file)->format;
    const auto project = formats::project_of_index(format, "https://host.test" + index);
    EXPECT_EQ(project == "" || project == formats::project_of_file(format, "https://host.test" + file).value(), leads)
        << index << " to " << file;
  }
}

TEST(Formats, ARequestLosesWhatWouldKeepItFromSharingAndNothingElse) {
  const std::vector<std::tuple<const char*, std::string, std::string>> cases{
      {"/a", "User-Agent: npm/9\nnpm-session: 1\nnpm-otp: 2\nAccept-Encoding: br, gzip",
       "User-Agent: npm/9\nnpm-otp: 2\nAccept-Encoding: gzip\nCache-Control: max-age=0"},
      {"/a/1/a-1.jar", "User-Agent: Apache-Maven/3\nCache-control: no-cache\nPragma: no-cache\nExpires: 0",
       "User-Agent: Apache-Maven/3"},
      {"/maven-metadata.xml", "User-Agent: Apache-Maven/3\nPragma: no-cache",
       "User-Agent: Apache-Maven/3\nAccept-Encoding: identity\nCache-Control: max-age=0"},
      {"/a/1/a-1.jar", "User-Agent: curl/8\nCache-Control: no-cache", "User-Agent: curl/8\nCache-Control: no-cache"},
  };
  for (const auto& [path, sent, expected] : cases) {
    EXPECT_EQ(with(get(sent, fmt::format("https://host.test{}", path)), apply_format).head.fields, fields(expected))
        << sent;
  }
}

TEST(Formats, WhatIsFetchedWithACredentialIsNeverStoredUnderItsUrl) {
  const auto applied = [](std::string_view lines, std::string_view path) {
    return with(get(lines, fmt::format("https://host.test{}", path)), apply_format);
  };
  EXPECT_FALSE(applied("Authorization: a", "/simple/a/").is_cacheable());
  EXPECT_FALSE(applied("X-JFrog-Art-Api: a", "/simple/a/").is_cacheable());
  EXPECT_FALSE(applied("", "/t/token/channel/noarch/repodata.json").is_cacheable());

  const Request file = applied("Authorization: a", "/a/-/a-1.0.0.tgz");
  EXPECT_TRUE(file.is_cacheable() && !file.allows_storing() && !file.plan.asks_caches());
  Request for_distribution = applied("Authorization: a", "/pool/a_1_all.deb");
  EXPECT_FALSE(for_distribution.allows_storing());
  apply_url_rules(for_distribution, {.stores_private_files = false});
  EXPECT_TRUE(for_distribution.allows_storing());
  EXPECT_EQ(formats::without_secret("https://host.test/t/token/c/noarch/repodata.json"),
            "https://host.test/***/c/noarch/repodata.json");
  EXPECT_EQ(formats::without_secret("https://forum.test/t/topic/5"), "https://forum.test/t/topic/5");
}

TEST(Formats, CondasTokenIsKnownInAnyUrlAndOtherDirectoriesOfThatNameAreNot) {
  const std::vector<std::pair<const char*, bool>> cases{
      {"https://a.test/t/token/c/notices.json", true},
      {"https://a.test/t/token/", true},
      {"https://a.test/conda/t/token/c/a-1-py3-none-any.whl", true},
      {"https://a.test/a/b/t/token/c/noarch/repodata.json", true},
      {"https://a.test/a/b/t/ab-01234567-0123-0123-0123-0123456789ab/c", true},
      {"/a.test/t/token/c/notices.json", true},
      {"https://a.test/t/topic/5/2", false},
      {"https://a.test/t/-/t-1.0.0.tgz", false},
      {"https://a.test/pool/main/t/tar/tar_1.0.dsc", false},
  };
  for (const auto& [url, has_token] : cases) {
    EXPECT_EQ(formats::match(url).secret_of != nullptr, has_token) << url;
    EXPECT_EQ(formats::without_secret(url) != url, has_token) << url;
  }
}

TEST(Formats, FollowAPathOnlyWhereAllServersWould) {
  const std::vector<std::pair<const char*, const char*>> cases{
      {"/a//b%2fc/.d?/../e", "/a//b%2fc/.d?/../e"},
      {"/a/./b/../c?/../d", "/a/c?/../d"},
      {"/a/%2e%2E/b", "/b"},
      {"/a/%2e%2E/b/..;x/c/..", ""},
      {"/x/../b/..;/../a", ""},
      {"/a//../b", ""},
      {"/a/..%2fb", ""},
      {"/a%2fb/../c", ""},
      {"/a\\..\\b", ""},
  };
  for (const auto& [target, expected] : cases) {
    const auto resolved = http::Url{.host = "a.test", .target = target}.resolved();
    EXPECT_EQ(resolved ? resolved->target : "", expected) << target;
  }
}

TEST(Gunzip, TakesSeveralMembersAndBreaksOnAnythingShort) {
  const std::string member{"\x1f\x8b\x08\0\0\0\0\0\0\x03\x4b\x4c\x02\0\x6d\x48\x83\x9e\x02\0\0\0", 22};
  const auto read = [](const std::string& bytes) {
    return take(*gunzipped(MemoryBody::of(bytes)->open({0, bytes.size()})));
  };
  EXPECT_EQ(read(member + member).bytes, "abab");
  EXPECT_EQ(read(member).flow, Flow::end);
  for (std::size_t size = 1; size < member.size(); ++size)
    EXPECT_EQ(read(member.substr(0, size)).flow, Flow::broken) << size;
  EXPECT_EQ(read(member + "junk").flow, Flow::broken);
}

}  // namespace
}  // namespace translucent::cache
