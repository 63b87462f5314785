#include "cache/client/sessions.h"

#include "cache/client/session.h"

namespace translucent::cache {

constexpr std::size_t sessions_that_may_idle = 128;

Sessions::Sessions(const Executor& executor, const ClientSettings& settings, RequestHandler& handler, AccessLog& log,
                   Counters& counters)
    : executor_{executor},
      settings_{settings},
      handler_{handler},
      log_{log},
      counters_{counters},
      idle_{executor, std::bind_front(&Sessions::start, this)} {}

void Sessions::receive(Client client) {
  if (!has_many()) return start(std::move(client));
  idle_.add(std::move(client), Clock::now() + settings_.timeout);
}

void Sessions::stop() {
  is_stopping_ = true;
  idle_.release_all();
  for (Session* session : active_) session->shorten_idle_timeout();
}

bool Sessions::has_many() const {
  return active_.size() > sessions_that_may_idle && !is_stopping_;
}

void Sessions::start(Client client) {
  ClientSession::start(std::make_shared<ClientSession>(*this, std::move(client)));
}

}  // namespace translucent::cache
