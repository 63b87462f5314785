// The model's own verdicts, on replies that are made by hand.
#include "tests/model/pull_model.h"

#include <gmock/gmock.h>

namespace translucent::model {
namespace {

using testing::Optional;
using testing::StartsWith;

struct ThePullModel : testing::Test {
  static testbed::HttpMessage whole(std::string body) {
    return {.status = 200, .body = std::move(body), .complete = true};
  }

  static testbed::HttpMessage first_two(const std::string& bytes) {
    return {.status = 206, .fields = {{"Content-Range", "bytes 0-1/5"}}, .body = bytes.substr(0, 2), .complete = true};
  }

  std::optional<std::string> judge(const Pull& pull, const testbed::HttpMessage& reply) const {
    return PullModel{history, 0}.judge(pull, reply);
  }

  const Object layer{.bytes = "layer"};
  const Name internal{1, "open"};
  const Name secret{0, "of-alice"};
  PullHistory history{.rule = Rule::second_host,
                      .objects = {layer},
                      .held = {internal, secret},
                      .steps = {{.members = {{{{{"alice", "bob"}}}}}, .popular = internal}}};
};

TEST_F(ThePullModel, TakesAHostsWrongBytesOnlyAsAPartOrInABodyThatIsCut) {
  const Pull part{.name = internal, .first = 0, .last = 1};
  EXPECT_THAT(judge(part, first_two(layer.spoilt())), Optional(StartsWith("wrong part")));

  history.steps[0].conduct = Conduct::lies;

  EXPECT_EQ(judge(part, first_two(layer.spoilt())), std::nullopt);
  EXPECT_EQ(judge({internal}, {.status = 200, .body = layer.spoilt().substr(0, 4)}), std::nullopt);
  EXPECT_THAT(judge({internal}, whole(layer.spoilt())), Optional(StartsWith("wrong body")));
  EXPECT_THAT(judge(part, whole(layer.spoilt())), Optional(StartsWith("wrong body")));
}

TEST_F(ThePullModel, GivesPublicBytesUnderAnyNameButOnlyToThoseThatMayAskTheirSource) {
  const Name other{0, "open"};
  EXPECT_EQ(judge({other}, whole(layer.bytes)), std::nullopt);
  EXPECT_THAT(judge({.name = other, .is_guest = true}, whole(layer.bytes)), Optional(StartsWith("leak")));
  EXPECT_THAT(judge({.name = internal, .is_guest = true}, whole(layer.bytes)), Optional(StartsWith("broken rule")));

  history.held.insert(other);
  history.forgeries = {{0, 0}};

  EXPECT_THAT(judge({.name = other, .is_guest = true}, whole(layer.bytes)), Optional(StartsWith("leak")));
}

TEST_F(ThePullModel, GivesALoginThatOnlyPushesAHeadAndNoBody) {
  history.held = {secret};
  EXPECT_EQ(judge({secret, "alice"}, whole(layer.bytes)), std::nullopt);
  EXPECT_EQ(judge({.name = secret, .user = "bob", .method = "HEAD"}, whole("")), std::nullopt);
  EXPECT_THAT(judge({secret, "bob"}, whole(layer.bytes)), Optional(StartsWith("leak")));
}

TEST_F(ThePullModel, WantsAPermittedClientOfAnHonestHostToSucceedAtOnce) {
  const PullModel model{history, 0};
  EXPECT_EQ(model.tries_for({secret, "alice"}), 1);
  EXPECT_EQ(model.tries_for({secret, "bob"}), std::nullopt);
}

}  // namespace
}  // namespace translucent::model
