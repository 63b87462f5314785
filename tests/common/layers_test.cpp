#include <fmt/format.h>
#include <gmock/gmock.h>

#include <filesystem>
#include <fstream>

#include "common/random.h"

namespace translucent {
namespace {

/// What scripts/check-layers says of the project's layers with this one file in them. Empty if it passes.
std::string complaints_about(const std::string& file, std::string_view included) {
  namespace fs = std::filesystem;
  const fs::path root = fs::temp_directory_path() / fmt::format("layers-{:x}", random_id());
  for (const char* folder : {"cache", "common"}) {
    create_directories(root / folder);
    copy_file(fs::path{TRANSLUCENT_SOURCE} / folder / "CMakeLists.txt", root / folder / "CMakeLists.txt");
  }
  create_directories((root / file).parent_path());
  std::ofstream{root / file} << "#pragma once\n#include \"" << included << "\"\n";

  const std::string command =
      fmt::format("'{}/scripts/check-layers' '{}' 2>'{}/said'", TRANSLUCENT_SOURCE, root.string(), root.string());
  const bool has_passed = std::system(command.c_str()) == 0;
  std::string said;
  std::getline(std::ifstream{root / "said"}, said);
  remove_all(root);
  return has_passed ? "" : said;
}

TEST(Layers, AnIncludeMayOnlyPointDown) {
  EXPECT_EQ(complaints_about("cache/fetch/a.h", "cache/upstream/forwarder.h"), "");
  EXPECT_EQ(complaints_about("cache/routing/mesh/a.h", "common/daemon/log.h"), "");
  for (const auto& [file, included] : {std::pair{"cache/routing/mesh/a.h", "cache/app/worker.h"},
                                       {"cache/upstream/a.cpp", "cache/fetch/transfer.h"},
                                       {"common/a.h", "common/daemon/log.h"},
                                       {"common/daemon/a.h", "cache/http/url.h"},
                                       {"cli/a.cpp", "cache/http/url.h"},
                                       {"cli/a.cpp", "cfp/election.h"},
                                       {"cache/app/a.cpp", "cli/admin.h"}}) {
    EXPECT_THAT(complaints_about(file, included), testing::StartsWith(fmt::format("{}:2: ", file))) << included;
  }
  EXPECT_THAT(complaints_about("cache/new/a.h", "common/text.h"), testing::HasSubstr("is in no layer"));
}

}  // namespace
}  // namespace translucent
