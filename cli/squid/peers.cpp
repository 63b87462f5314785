#include "cli/squid/parts.h"
#include "common/error.h"
#include "common/host_port.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

constexpr std::size_t max_peers = 64;
constexpr std::size_t max_size_of_domains = 100'000;

struct Peer {
  const Line* line = nullptr;
  std::string name;
  HostPort http;
  std::uint16_t icp_port = 0;
  std::string login;
  std::vector<const Line*> limits;

  bool is_parent() const { return line->words[1] == "parent"; }
};

// No message quotes an option, which could be the rest of a password.
Result<> take_peer_option(Peer& peer, std::string_view word, Draft& draft) {
  const auto [key, value] = cut(word, '=');
  if (key == "originserver" || key.starts_with("tls") || key.starts_with("ssl")) {
    return error("a peer is a proxy that speaks plain HTTP");
  }
  if (key == "name") {
    peer.name = value;
  } else if (key == "no-query" || key == "htcp") {
    peer.icp_port = 0;
  } else if (key == "login") {
    if (value.starts_with('*') || value.find(':') == std::string_view::npos || value.size() > 1024) {
      return error("only a login of the form USER:PASSWORD can be sent");
    }
    peer.login = " login=" + percent_encoded(percent_decoded(value));
  } else if (!is_among(key, "default no-digest no-netdb-exchange no-delay connect-fail-limit connection-auth")) {
    draft.note(*peer.line, Fate::left_out, "the peer is carried over, without its options for tuning and balancing");
  }
  return {};
}

Result<Peer> parse_peer(const Line& line, Draft& draft, bool has_icp) {
  const Words words = line.words;
  const auto port = words.size() >= 4 ? parse_port(words[2]) : Error{};
  const auto host = port ? HostPort::Parser{*port}(words[0]) : Error{};
  const auto icp_port = host ? parse_number<std::uint16_t>(words[3]) : std::nullopt;
  if (!icp_port || !is_among(words[1], "parent sibling")) return error("write it as HOST parent|sibling HTTP ICP");
  Peer peer{&line, words[0], *host, has_icp ? *icp_port : std::uint16_t{0}};
  for (const std::string& word : words.subspan(4)) {
    if (const auto taken = take_peer_option(peer, word, draft); !taken) return taken.error();
  }
  if (!peer.is_parent() && peer.icp_port == 0) return error("a sibling needs ICP");
  return peer;
}

/// Here a peer with domains of its own gets no others, any other peer gets all, and not-domains always wins.
Result<std::string> domains_of(const Peer& peer, const Lists& lists, Draft& draft) {
  std::string text;
  bool has_own = false;
  bool takes_rest = true;
  for (const Line* line : peer.limits) {
    const Words words = line->words;
    if (line->directive != "cache_peer_access" || !line->is_certain || words.size() != 3 ||
        !is_among(words[1], "allow deny")) {
      return error("{} is not one list of domains", line->place);
    }
    const bool allows = words[1] == "allow";
    const bool is_last = equal_ignoring_case(words[2], "all");
    takes_rest = allows == is_last;
    if (is_last) break;
    const auto hosts = lists.hosts_in(words[2]);
    if (!hosts) return hosts.error();
    if (text.size() > max_size_of_domains) return error("it has too many domains");
    if (has_own && !allows) draft.note(*line, Fate::restriction, "it also beats the earlier lines that allow");
    has_own = has_own || allows;
    text += fmt::format(" {}={}", allows ? "domains" : "not-domains", *hosts);
  }
  if (!has_own && !takes_rest) return error("no request is allowed to use it");
  if (has_own && takes_rest) {
    draft.note(*peer.limits.back(), Fate::restriction, "the peer stays bound to the domains that earlier lines allow");
  }
  return text;
}

std::vector<Peer> read_peers(Draft& draft, bool has_icp) {
  std::vector<Peer> peers;
  for (const Line* line : draft.take_certain({"cache_peer"})) {
    auto peer = parse_peer(*line, draft, has_icp);
    if (peer && peers.size() == max_peers) peer = error("there can be only {} peers", max_peers);
    if (peer && std::ranges::count(peers, peer->http, &Peer::http) > 0)
      peer = error("an earlier peer has that address");
    peer ? peers.push_back(*peer) : draft.note(*line, Fate::restriction, peer.error().message + ", so it is not used");
  }
  for (const Line* line : draft.take({"cache_peer_access", "cache_peer_domain", "cache_host_domain"})) {
    const auto peer = std::ranges::find_if(
        peers, [&](const Peer& one) { return !line->words.empty() && equal_ignoring_case(one.name, line->words[0]); });
    peer != peers.end() ? peer->limits.push_back(line) : draft.note(*line, Fate::left_out, "its peer is not used");
  }
  return peers;
}

bool is_allow_all(const Line& line) {
  return line.is_certain && to_lower(joined(line.words, " ")) == "allow all";
}

/// always_direct, as what keeps every peer from those domains.
std::string direct_domains(Draft& draft, const std::vector<const Line*>& lines, const Lists& lists,
                           bool is_never_direct) {
  std::string text;
  bool is_exact = !is_never_direct;
  for (const Line* line : lines) {
    if (line->words.size() == 2 && line->words[0] == "deny" && line->words[1] == "all") break;
    const auto hosts = line->words.size() == 2 && line->words[0] == "allow" ? lists.hosts_in(line->words[1]) : Error{};
    is_exact = is_exact && hosts && line->is_certain && text.size() < max_size_of_domains;
    if (is_exact) text += " not-domains=" + *hosts;
    if (!is_exact) draft.note(*line, Fate::restriction, "these requests go through the peers too");
  }
  return text;
}

}  // namespace

void convert_peers(Draft& draft, const Lists& lists, bool has_icp) {
  const std::vector<Peer> peers = read_peers(draft, has_icp);
  const auto always = draft.take({"always_direct"});
  const auto never = draft.take({"never_direct"});
  if (!always.empty() && is_allow_all(*always.front())) {
    for (const Peer& peer : peers) draft.note(*peer.line, Fate::no_effect, "always_direct keeps all requests from it");
    return;
  }
  // After a last line that denies, Squid allows the rest.
  const bool is_never_direct = std::ranges::any_of(never, [](const Line* line) { return line->has("allow"); }) ||
                               (!never.empty() && !never.back()->has("all"));
  const std::string direct = peers.empty() ? "" : direct_domains(draft, always, lists, is_never_direct);
  bool has_parent = false;
  for (const Peer& peer : peers) {
    const auto domains = domains_of(peer, lists, draft);
    if (!domains) {
      draft.note(*peer.line, Fate::restriction, domains.error().message + ", so the peer is not used");
      for (const Line* line : peer.limits) draft.note(*line, Fate::left_out, "its peer is not used");
      continue;
    }
    has_parent = has_parent || peer.is_parent();
    draft.set(peer.line->words[1],
              fmt::format("{}:{}{}{}{}", peer.http.to_string(), peer.icp_port, *domains, direct, peer.login));
  }
  if (!is_never_direct) return;
  if (!has_parent) return draft.refuse_all(*never.front(), "there is no parent to go through");
  draft.set("never-direct", "true");
  if (!is_allow_all(*never.front())) draft.note(*never.front(), Fate::restriction, "no request at all goes direct");
}

}  // namespace translucent::cli::squid
