// What every tier promises, alone and among others. A test program names the arrangements that it can make.
#pragma once

#include "tests/cache/store_fixture.h"

namespace translucent::cache {

struct Arrangement {
  const char* name;
  std::uint64_t memory = 0;
  /// Of each disk.
  std::uint64_t disk = 0;
  std::size_t disk_count = 1;
  /// Fills the settings. The bucket is there for as long as the result is.
  std::shared_ptr<void> (*bucket)(s3::Settings&) = nullptr;
};

struct StoreContract : testing::WithParamInterface<Arrangement>, StoreFixture {
  StoreContract() {
    if (GetParam().bucket != nullptr) server = GetParam().bucket(bucket);
    open(GetParam().memory, GetParam().disk, GetParam().disk_count);
  }
  ~StoreContract() override { store.reset(); }

  std::shared_ptr<void> server;
};

inline std::string name_of_arrangement(const testing::TestParamInfo<Arrangement>& test) {
  return test.param.name;
}

}  // namespace translucent::cache
