#include "cache/net/resolver.h"

#include <ares.h>
#include <fcntl.h>

#include <climits>

#include "cache/net/waiter.h"
#include "common/error.h"

namespace translucent::cache {
namespace {

using Family = NameAnswers::Family;

constexpr std::size_t max_open_questions = 2048;
constexpr Duration time_for_hosts_file = 5s;
constexpr Duration brief_wait = 100ms;
/// Long enough for a lost question to be sent again.
constexpr Duration silence_of_outage = 2s;
/// A question gets this long all the same, since the silence may be about some other name.
constexpr Duration wait_in_outage = 300ms;
constexpr std::array both_families{Family::ipv4, Family::ipv6};

Addresses addresses_in(const ares_addrinfo* answer) {
  Addresses addresses;
  for (const auto* node = answer != nullptr ? answer->nodes : nullptr; node != nullptr; node = node->ai_next) {
    addresses.push_back(Endpoint::from(*node->ai_addr).address);
  }
  return addresses;
}

/// The least of any record's, the aliases included.
Duration ttl_of(const ares_addrinfo* answer) {
  int seconds = INT_MAX;
  if (answer == nullptr) return 0s;
  for (const auto* node = answer->nodes; node != nullptr; node = node->ai_next) {
    seconds = std::min(seconds, node->ai_ttl);
  }
  for (const auto* alias = answer->cnames; alias != nullptr; alias = alias->next) {
    seconds = std::min(seconds, alias->ttl);
  }
  return std::chrono::seconds{std::max(seconds, 0)};
}

}  // namespace

Resolver::Resolver(const Executor& executor)
    : executor_{executor}, timer_{executor}, hosts_file_{open_channel("f")}, dns_{open_channel("b")} {}

Resolver::Channel Resolver::open_channel(std::string sources) {
  ares_options options{};
  options.timeout = 1000;
  options.tries = 4;
  options.lookups = sources.data();
  options.sock_state_cb_data = this;
  options.sock_state_cb = [](void* self, ares_socket_t number, int read, int write) {
    static_cast<Resolver*>(self)->on_socket_state(number, read != 0, write != 0);
  };
  ares_channel channel = nullptr;
  const int status = ares_init_options(&channel, &options,
                                       ARES_OPT_SOCK_STATE_CB | ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS);
  if (status != ARES_SUCCESS) fail("cannot start the resolver: {}; check /etc/resolv.conf", ares_strerror(status));
  return {channel, ares_destroy};
}

// GCC 12 takes the string of a failure, which lies in the coroutine's frame, for the vector of an answer.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wfree-nonheap-object"
Task<Resolver::Answer> Resolver::resolve(std::string host, Instant deadline) {
  if (const auto literal = IpAddress::parse(host)) co_return Addresses{*literal};
  const Instant since = Clock::now();
  co_return co_await wait_for(look_up(host, false), false, since, deadline);
}

Task<Resolver::Answer> Resolver::resolve_briefly(std::string host) {
  if (const auto literal = IpAddress::parse(host)) co_return Addresses{*literal};
  const Instant since = Clock::now();
  const std::shared_ptr<Name> name = look_up(host, false);
  const auto asked = name && !is_dns_silent_ ? name->answers.asking_since() : std::nullopt;
  const Instant deadline = asked ? *asked + brief_wait : since;
  Answer answer = co_await wait_for(name, false, since, deadline);
  if (deadline > since && !answer && answer.error().is_timeout) is_dns_silent_ = true;
  co_return answer;
}

Task<Resolver::Answer> Resolver::resolve_while_dns_answers(std::string host) {
  if (const auto literal = IpAddress::parse(host)) co_return Addresses{*literal};
  const Instant since = Clock::now();
  const std::shared_ptr<Name> name = look_up(host, false);
  const Instant asked = name ? name->answers.asking_since().value_or(since) : since;
  const Instant outage = std::min(asked, unanswered_since_.value_or(asked)) + silence_of_outage;
  co_return co_await wait_for(name, false, since, std::max(outage, asked + wait_in_outage));
}
#pragma GCC diagnostic pop

bool Resolver::has_half_answer(const std::string& host) {
  const auto* name = names_.find(host);
  return name != nullptr && (*name)->answers.is_half();
}

Task<Resolver::Answer> Resolver::resolve_whole(const std::string& host, Instant deadline) {
  const Instant since = Clock::now();
  return wait_for(look_up(host, true), true, since, deadline);
}

Task<Resolver::Answer> Resolver::wait_for(std::shared_ptr<Name> name, bool wants_whole, Instant since,
                                          Instant deadline) {
  if (!name) co_return LookupFailure{"too many look-ups are under way"};
  for (std::shared_ptr<Waiter> waiter;;) {
    const Instant until = std::min(deadline, name->answers.worth_waiting_until(wants_whole, since));
    if (until <= since || until <= Clock::now()) co_return name->answers.result(since);
    if (!waiter) waiter = Waiter::make(executor_);
    name->waiting.add(waiter);
    co_await waiter->wait(until);
  }
}

std::shared_ptr<Resolver::Name> Resolver::look_up(const std::string& host, bool wants_whole) {
  std::shared_ptr<Name>& known = names_[host];
  if (!known) known = std::make_shared<Name>();
  std::shared_ptr<Name> name = known;
  const Instant now = Clock::now();
  std::vector<Family> unknown;
  std::ranges::copy_if(both_families, std::back_inserter(unknown),
                       [&](Family family) { return name->answers.needs_question(family, wants_whole, now); });
  if (unknown.empty()) return name;

  // A name that the file has in one family is not looked for in the other.
  if (const Addresses listed = in_hosts_file(host); !listed.empty()) {
    for (const Family family : both_families) {
      Addresses some = listed;
      std::erase_if(some, [&](const IpAddress& address) { return address.is_v4() != (family == Family::ipv4); });
      name->answers.note_answer(family, std::move(some), time_for_hosts_file, now);
    }
    return name;
  }
  if (open_questions_ >= max_open_questions) return name->answers.result(now) ? name : nullptr;
  for (const Family family : unknown) ask(host, name, family);
  schedule_timeouts();
  return name;
}

Addresses Resolver::in_hosts_file(const std::string& host) {
  Addresses listed;
  const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT, .ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  // With only the file to read, it answers before it returns.
  const auto on_answer = [](void* context, int /*status*/, int /*timeouts*/, ares_addrinfo* answer) {
    *static_cast<Addresses*>(context) = addresses_in(answer);
    if (answer != nullptr) ares_freeaddrinfo(answer);
  };
  ares_getaddrinfo(hosts_file_.get(), host.c_str(), nullptr, &hints, on_answer, &listed);
  return listed;
}

void Resolver::ask(const std::string& host, const std::shared_ptr<Name>& name, Family family) {
  name->answers.note_question(family, Clock::now());
  // Silence that nobody has listened to since says nothing about now.
  if (!unanswered_since_ || (open_questions_ == 0 && Clock::now() > last_failure_ + silence_of_outage))
    unanswered_since_ = Clock::now();
  ++open_questions_;
  const ares_addrinfo_hints hints{
      .ai_flags = ARES_AI_NOSORT, .ai_family = family == Family::ipv4 ? AF_INET : AF_INET6, .ai_socktype = SOCK_STREAM};
  const auto on_answer = [](void* context, int status, int /*timeouts*/, ares_addrinfo* answer) {
    const std::unique_ptr<Question> question{static_cast<Question*>(context)};
    if (status != ARES_EDESTRUCTION) question->resolver.take_answer(*question, status, answer);
    if (answer != nullptr) ares_freeaddrinfo(answer);
  };
  ares_getaddrinfo(dns_.get(), host.c_str(), nullptr, &hints, on_answer, new Question{*this, name, family});
}

void Resolver::take_answer(const Question& question, int status, const ares_addrinfo* answer) {
  --open_questions_;
  NameAnswers& answers = question.name->answers;
  if (status == ARES_SUCCESS || status == ARES_ENODATA) {
    answers.note_answer(question.family, addresses_in(answer), ttl_of(answer), Clock::now());
  } else {
    answers.note_failure(question.family, {ares_strerror(status), status == ARES_ETIMEOUT}, Clock::now());
  }
  if (status == ARES_ETIMEOUT) {
    last_failure_ = Clock::now();
  } else {
    is_dns_silent_ = false;
    unanswered_since_.reset();
  }
  question.name->waiting.wake_all();
}

void Resolver::on_socket_state(int number, bool read, bool write) {
  if (!read && !write) {
    if (const auto closed = watches_.extract(number)) closed.mapped()->socket.close();
    return;
  }
  if (!watches_.contains(number)) {
    // A copy, since c-ares closes its own. Without one, the look-up ends by its time-out.
    Descriptor copy{fcntl(number, F_DUPFD_CLOEXEC, 0)};
    if (!copy) return;
    watches_.emplace(number, std::make_shared<Watch>(Watch{Socket{executor_, std::move(copy)}, number}));
  }
  const std::shared_ptr<Watch>& state = watches_.at(number);
  state->wanted = {read, write};
  for (const Readiness readiness : {Readiness::readable, Readiness::writable}) {
    const auto index = static_cast<std::size_t>(readiness);
    if (state->wanted[index] && !std::exchange(state->watched[index], true)) spawn(executor_, watch(state, readiness));
  }
}

Task<> Resolver::watch(std::shared_ptr<Watch> watch, Readiness readiness) {
  const auto index = static_cast<std::size_t>(readiness);
  while (watch->wanted[index]) {
    if (const ErrorCode failure = co_await watch->socket.wait(readiness)) break;
    const bool reading = readiness == Readiness::readable;
    ares_process_fd(dns_.get(), reading ? watch->number : ARES_SOCKET_BAD, reading ? ARES_SOCKET_BAD : watch->number);
    schedule_timeouts();
  }
  watch->watched[index] = false;
}

void Resolver::schedule_timeouts() {
  timeval until_next{};
  if (ares_timeout(dns_.get(), nullptr, &until_next) == nullptr) return;
  timer_.expires_after(std::chrono::seconds{until_next.tv_sec} + std::chrono::microseconds{until_next.tv_usec} + 1ms);
  timer_.async_wait([this](ErrorCode cancelled) {
    if (cancelled) return;
    ares_process_fd(dns_.get(), ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    schedule_timeouts();
  });
}

}  // namespace translucent::cache
