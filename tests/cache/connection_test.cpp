#include <gmock/gmock.h>
#include <sys/socket.h>

#include "cache/body/memory_body.h"
#include "cache/net/body_io.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

using Ending = MessageSender::Ending;

template <class Value>
Task<> keep_result(Task<Value> task, std::optional<Value>* result) {
  *result = co_await std::move(task);
}

struct ConnectionTest : testing::Test {
  Descriptor connect_to_peer() {
    std::array<int, 2> ends{};
    checked(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends.data()), "make a pair of sockets");
    const int room = 4096;
    setsockopt(ends[0], SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    peer = Descriptor{ends[1]};
    return Descriptor{ends[0]};
  }

  /// Empty if it takes too long. `meanwhile` is first called once the task waits.
  template <class Value>
  std::optional<Value> run(Task<Value> task, const std::function<void()>& meanwhile) {
    std::optional<Value> result;
    spawn(loop.get_executor(), keep_result(std::move(task), &result));
    loop.poll();
    for (const Instant end = Clock::now() + 10s; !result && Clock::now() < end; loop.run_one_for(10ms)) meanwhile();
    return result;
  }

  void read_at_peer() {
    std::array<char, 4096> bytes{};
    for (ssize_t size = 0; (size = read(peer.get(), bytes.data(), bytes.size())) > 0;) {
      received.append(bytes.data(), size);
    }
  }

  asio::io_context loop{1};
  Descriptor peer;
  std::string received;
  Connection connection{loop.get_executor(), connect_to_peer(), {}};
  MessageSender sender{connection, Waiter::make(loop.get_executor())};
};

TEST_F(ConnectionTest, ASmallMessageIsSentWithNoWait) {
  const auto body = MemoryBody::of("body")->open({0, 4});
  EXPECT_EQ(sender.begin("head ", "rest ", body.get(), true), Ending::complete);
  read_at_peer();
  EXPECT_EQ(received, "head rest 4\r\nbody\r\n0\r\n\r\n");
  EXPECT_EQ(sender.bytes_sent(), received.size());
}

TEST_F(ConnectionTest, AMessageThatFillsTheSocketGoesOnWhereItStopped) {
  std::string text;
  for (int number = 0; number < 10'000; ++number) text += std::to_string(number);
  const auto body = MemoryBody::of(text)->open({0, text.size()});

  ASSERT_EQ(sender.begin("head ", "rest ", body.get(), false), std::nullopt);
  EXPECT_EQ(run(sender.send_rest(), [this] { read_at_peer(); }), Ending::complete);
  read_at_peer();
  EXPECT_EQ(received, "head rest " + text);
  EXPECT_EQ(sender.bytes_sent(), received.size());
}

TEST_F(ConnectionTest, AMessageToAPeerThatHasGoneIsNotComplete) {
  peer = {};
  EXPECT_EQ(run(sender.send("head", "", nullptr, false), [] {}), Ending::peer_gone);
  EXPECT_EQ(sender.bytes_sent(), 0);
}

TEST_F(ConnectionTest, AWaitEndsWithBytesOrAtItsTimeOutOrWithAClose) {
  const auto send_a_byte = [this] { ASSERT_EQ(write(peer.get(), "x", 1), 1); };
  EXPECT_EQ(run(connection.fill(), send_a_byte), ErrorCode{});
  EXPECT_THAT(std::string{connection.input()}, testing::StartsWith("x"));

  connection.set_idle_timeout(20ms);
  EXPECT_EQ(run(connection.fill(), [] {}), ErrorCode{asio::error::timed_out});

  connection.set_idle_timeout(1h);
  EXPECT_EQ(run(connection.fill(), [this] { connection.close(); }), ErrorCode{asio::error::operation_aborted});
}

}  // namespace
}  // namespace translucent::cache
