// The `main` of a GoogleTest program that uses testbeds. A daemon that crashes fails the test, and a test that fails
// prints the daemons' logs.
#include <gmock/gmock.h>

#include "common/daemon/program.h"
#include "netns-testbed/isolation.h"
#include "netns-testbed/testbed.h"

namespace translucent::testbed {
namespace {

void report_on(Testbed& net) {
  EXPECT_THAT(net.crashed(), testing::IsEmpty());
  if (!testing::Test::HasFailure() && std::uncaught_exceptions() == 0) return;
  for (const auto* nodes : {&net.topology().nodes, &net.topology().cfpds}) {
    for (const Node& node : *nodes) {
      if (const std::string log = net.log(node.name); !log.empty()) fmt::print("--- log of {}\n{}", node.name, log);
    }
  }
}

}  // namespace
}  // namespace translucent::testbed

int main(int argc, char** argv) {
  using namespace translucent;
  testing::InitGoogleMock(&argc, argv);
  return run_program(argv[0], argc, argv, [](Arguments) {
    if (!GTEST_FLAG_GET(list_tests)) testbed::isolate_process();
    testbed::find_programs_in(TRANSLUCENT_PROGRAMS);
    testbed::Testbed::before_teardown = testbed::report_on;
    return RUN_ALL_TESTS();
  });
}
