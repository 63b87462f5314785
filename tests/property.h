#pragma once

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <sstream>

namespace translucent {

/// Checks a RapidCheck property on the same cases in every run.
void check_property(auto property, int cases = 500) {
  rc::detail::TestParams parameters;
  parameters.seed = 97'662;
  parameters.maxSuccess = cases;
  const auto result = rc::detail::checkTestable(property, rc::detail::TestMetadata{}, parameters);
  std::ostringstream report;
  rc::detail::printResultMessage(result, report);
  EXPECT_TRUE(result.template is<rc::detail::SuccessResult>()) << report.str();
}

}  // namespace translucent
