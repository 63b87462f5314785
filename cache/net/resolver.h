// Names to addresses, with no thread that blocks. A name is shared by the table of names, its open questions and the
// tasks that wait for it, so it lasts until the last of them is done. name_answers.h decides when to ask and to wait.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "cache/net/name_answers.h"
#include "cache/net/socket.h"
#include "cache/sync/wake.h"
#include "common/lru_map.h"

struct ares_channeldata;
struct ares_addrinfo;

namespace translucent::cache {

/// One worker's name look-ups, through c-ares: /etc/hosts, then DNS. Answers are kept for their TTL, and tasks that
/// want the same name share one look-up. A look-up goes on when its callers stop waiting, and serves later ones.
class Resolver {
 public:
  using Answer = Result<Addresses, LookupFailure>;

  explicit Resolver(const Executor& executor);

  /// It may give one family's addresses alone, if the other's are slow to come.
  Task<Answer> resolve(std::string host, Instant deadline);
  /// For a caller that can do without: a tenth of a second for each look-up, and no time while DNS is silent.
  Task<Answer> resolve_briefly(std::string host);
  /// For a caller that has a fallback: it stops waiting once DNS seems to be down, as it does after 2 s of silence.
  Task<Answer> resolve_while_dns_answers(std::string host);
  /// Whether `resolve_whole` could add to what `resolve` has just given.
  bool has_half_answer(const std::string& host);
  Task<Answer> resolve_whole(const std::string& host, Instant deadline);

 private:
  struct Name {
    NameAnswers answers;
    WaitList waiting;
  };

  struct Question {
    Resolver& resolver;
    std::shared_ptr<Name> name;
    NameAnswers::Family family;
  };

  using Channel = std::unique_ptr<ares_channeldata, void (*)(ares_channeldata*)>;

  /// A socket of c-ares's, and what c-ares wants to hear about it.
  struct Watch {
    Socket socket;
    int number;
    std::array<bool, 2> wanted{};
    std::array<bool, 2> watched{};
  };

  Channel open_channel(std::string sources);
  /// Asks whatever has to be asked. Null if too many questions are open.
  std::shared_ptr<Name> look_up(const std::string& host, bool wants_whole);
  Addresses in_hosts_file(const std::string& host);
  void ask(const std::string& host, const std::shared_ptr<Name>& name, NameAnswers::Family family);
  void take_answer(const Question& question, int status, const ares_addrinfo* answer);
  Task<Answer> wait_for(std::shared_ptr<Name> name, bool wants_whole, Instant since, Instant deadline);
  void on_socket_state(int number, bool read, bool write);
  Task<> watch(std::shared_ptr<Watch> watch, Readiness readiness);
  void schedule_timeouts();

  Executor executor_;
  Timer timer_;
  LruMap<std::string, std::shared_ptr<Name>> names_{4096};
  std::size_t open_questions_ = 0;
  bool is_dns_silent_ = false;
  /// When the first question since the last answer was asked.
  std::optional<Instant> unanswered_since_;
  Instant last_failure_;
  std::map<int, std::shared_ptr<Watch>> watches_;
  Channel hosts_file_;
  Channel dns_;
};

}  // namespace translucent::cache
