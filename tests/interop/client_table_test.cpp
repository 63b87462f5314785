// The rule, for each real client: what works without the cache works with it, and what is public and stored works
// without the origin.
#include "common/config/config_text.h"
#include "tests/interop/client_site.h"

namespace translucent::testbed {
namespace {

constexpr std::uint64_t payload_size = 2'000'000;

struct Job {
  RealClient client;
  std::string_view way;
};

void PrintTo(const Job& job, std::ostream* out) {
  *out << job.client.name << '_' << job.way;
}

std::vector<Job> jobs(std::string_view way, std::initializer_list<ByMirror> only = {}) {
  std::vector<Job> chosen;
  for (const RealClient& client : real_clients()) {
    if (empty(only) || std::ranges::count(only, client.by_mirror) > 0) chosen.push_back({client, way});
  }
  return chosen;
}

struct Row : ClientSite, testing::WithParamInterface<Job> {
  Row() { serve(client); }

  testing::AssertionResult job_succeeds(std::string_view column) const {
    fmt::print("{}:\n", column);
    return succeeds(client, GetParam().way) << "(" << column << ")";
  }

  const RealClient client = GetParam().client;
};

using WithoutTheCache = Row;
using ThroughTheCache = Row;
using PastTheCache = Row;

TEST_P(WithoutTheCache, TheJobWorks) {
  ASSERT_TRUE(job_succeeds("direct"));

  EXPECT_GE(hosts.package_bytes(), payload_size);
  EXPECT_THAT(asked_by("cache"), IsEmpty());
  if (client.name.starts_with("hf")) {
    EXPECT_THAT(asked_by("client"), Contains(HasSubstr("/xorbs/")).Times(client.name == "hf" ? 1 : 0));
  }
}

TEST_P(ThroughTheCache, TheJobWorksColdAndWarmAndInEveryOutage) {
  take_clients_route();

  ASSERT_TRUE(job_succeeds("cold"));
  const std::uint64_t cold_bytes = hosts.package_bytes();
  EXPECT_GE(cold_bytes, payload_size);

  ASSERT_TRUE(job_succeeds("warm"));
  EXPECT_EQ(hosts.package_bytes(), cold_bytes);

  const bool asks_for_metadata = GetParam().way != "mirror" || client.by_mirror != ByMirror::with_lockfile;
  using enum Trouble;
  for (const auto& [trouble, column] :
       {std::pair{unavailable, "503"}, {limiting, "429"}, {silent, "silent"}, {refusing, "refusing"}}) {
    restart_cache();
    hosts.get_into(trouble, net);
    EXPECT_TRUE(job_succeeds(column));
    EXPECT_TRUE(trouble == refusing || !asks_for_metadata || hosts.troubled_requests() > 0)
        << "no copy was stale (" << column << ")";
  }
}

TEST_P(PastTheCache, TheJobTakesMetadataFromTheCacheAndPackagesFromTheOrigin) {
  ASSERT_TRUE(job_succeeds("cold"));
  ASSERT_TRUE(job_succeeds("warm"));

  EXPECT_THAT(asked_by("cache"), testing::AllOf(Not(IsEmpty()), Each(Not(EndsWith(".tgz")))));
  EXPECT_THAT(asked_by("client"), testing::AllOf(Not(IsEmpty()), Each(EndsWith(".tgz"))));
}

const testing::PrintToStringParamName job_name;
INSTANTIATE_TEST_SUITE_P(Clients, WithoutTheCache, testing::ValuesIn(jobs("direct")), job_name);
INSTANTIATE_TEST_SUITE_P(Clients, ThroughTheCache, testing::ValuesIn(jobs("tunnel")), job_name);
INSTANTIATE_TEST_SUITE_P(MirrorClients, ThroughTheCache,
                         testing::ValuesIn(jobs("mirror", {ByMirror::everything, ByMirror::with_lockfile})), job_name);
INSTANTIATE_TEST_SUITE_P(MirrorClients, PastTheCache, testing::ValuesIn(jobs("mirror", {ByMirror::metadata})),
                         job_name);

TEST(ClientsGuide, HasTheTableThatIsTested) {
  const std::string guide = valid(read_small_file(TRANSLUCENT_SOURCE "/docs/guides/packages.md"));
  EXPECT_TRUE(guide.find("\n\n" + table_for_guide() + "\n") != std::string::npos) << "it should have:\n"
                                                                                  << table_for_guide();
}

}  // namespace
}  // namespace translucent::testbed
