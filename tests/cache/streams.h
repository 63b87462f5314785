#pragma once

#include <atomic>

#include "cache/body/body.h"
#include "netns-testbed/wait.h"

namespace translucent::cache {

struct CountingWaker : Wakeable {
  void wake() override { ++wakes; }

  std::atomic<int> wakes = 0;
};

inline Chunk chunk(std::string text) {
  return std::make_shared<const std::string>(std::move(text));
}

struct Taken {
  std::string bytes;
  Flow flow = Flow::more;
};

/// All that a stream gives without waiting.
inline Taken take(BodyStream& stream, const Waker& waker = std::make_shared<CountingWaker>()) {
  Taken taken;
  while (taken.flow == Flow::more) {
    std::vector<std::string_view> pieces;
    taken.flow = stream.poll(pieces, waker);
    for (const auto piece : pieces) taken.bytes += piece;
  }
  return taken;
}

/// All that a stream gives, however long its disk takes.
inline Taken take_all(BodyStream& stream) {
  Taken all{.flow = Flow::waiting};
  const auto has_ended = [&] {
    const Taken taken = take(stream);
    all = {std::move(all.bytes) + taken.bytes, taken.flow};
    return all.flow != Flow::waiting;
  };
  if (!testbed::eventually(has_ended)) throw std::runtime_error{"the stream did not end"};
  return all;
}

}  // namespace translucent::cache
