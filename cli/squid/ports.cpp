#include "cli/squid/parts.h"
#include "common/error.h"
#include "common/text.h"

namespace translucent::cli::squid {
namespace {

/// These change nothing about who gets in.
constexpr std::string_view harmless_port_options =
    "name connection-auth disable-pmtu-discovery tcpkeepalive worker-queues ssl-bump sslBump "
    "generate-host-certificates dynamic_cert_mem_cache_size cipher options dhparams tls-dh sslflags sslcontext version "
    "tls-no-npn cafile tls-cafile capath tls-default-ca";

struct PortOptions {
  bool intercepts = false;
  std::string certificate;
  std::string key;

  static Result<PortOptions> parse(Words words) {
    PortOptions options;
    for (const std::string& word : words) {
      const auto [name, value] = cut(word, '=');
      if (is_among(name, "intercept transparent tproxy")) {
        options.intercepts = true;
      } else if (is_among(name, "cert tls-cert")) {
        options.certificate = value;
      } else if (is_among(name, "key tls-key")) {
        options.key = value;
      } else if (!is_among(name, harmless_port_options)) {
        return error("a port with '{}' is no plain proxy port", start_of(name));
      }
    }
    if (options.key.empty()) options.key = options.certificate;
    return options;
  }
};

class PortWriter {
 public:
  PortWriter(Draft& draft, const Files& files) : draft_{draft}, files_{files} {}

  Result<> add(const Line& line) {
    std::string place = line.words.empty() ? "" : line.words[0];
    if (place.starts_with("localhost:")) place.replace(0, place.find(':'), "127.0.0.1");
    const auto endpoint = Endpoint::parse(parse_port(place) ? "0.0.0.0:" + place : place);
    if (!endpoint) return error("write the port, or an address and the port");
    const auto options = PortOptions::parse(Words{line.words}.subspan(1));
    if (!options) return options.error();
    std::set<IpAddress>& taken = addresses_[endpoint->port];
    const IpAddress address = endpoint->address.is_unspecified() ? IpAddress{} : endpoint->address;
    if (taken.contains(address) || taken.contains({}) || (address.is_unspecified() && !taken.empty())) {
      return error("an earlier line has that port");
    }
    const bool is_tls = line.directive == "https_port";
    if (auto usable = is_tls ? use_certificate(*options) : Result<>{}; !usable) return usable;
    taken.insert(address);
    draft_.set(is_tls ? "tls-listen" : options->intercepts ? "intercept-listen" : "listen", place);
    has_port = true;
    has_proxy_port = has_proxy_port || (!is_tls && !options->intercepts);
    return {};
  }

  bool has_port = false;
  bool has_proxy_port = false;

 private:
  Result<> use_certificate(const PortOptions& options) {
    if (options.intercepts) return error("TLS cannot be intercepted");
    if (options.certificate.empty()) return error("it names no certificate");
    if (certificate_ == options.certificate) return {};
    if (!certificate_.empty()) return error("there can be only one certificate");
    for (const std::string& file : {options.certificate, options.key}) {
      if (const auto content = files_.read(file); !content) return content.error();
    }
    certificate_ = options.certificate;
    draft_.set("tls-certificate", options.certificate);
    draft_.set("tls-key", options.key);
    return {};
  }

  Draft& draft_;
  const Files& files_;
  std::map<std::uint16_t, std::set<IpAddress>> addresses_;
  std::string certificate_;
};

/// The cache has one set of rules for HTTP and ICP.
bool answers_all_clients(const std::vector<const Line*>& lines, Lists& lists, std::span<const Rule> rules) {
  std::set<const Test*> answered;
  for (const Line* line : lines) {
    if (line->words.size() < 2 || line->words[0] != "allow" || !line->is_certain) break;
    for (const Term& term : lists.match(Words{line->words}.subspan(1), Bound::sure).terms) {
      if (term.empty()) return true;
      if (term.size() == 1 && term[0].is("from")) answered.insert(term[0].test.get());
    }
  }
  const auto is_answered = [&](const Condition& one) { return one.is("from") && answered.contains(one.test.get()); };
  return !answered.empty() && std::ranges::all_of(rules, [&](const Rule& rule) {
    return !rule.allows || std::ranges::any_of(rule.conditions, is_answered);
  });
}

}  // namespace

void convert_ports(Draft& draft, const Files& files) {
  PortWriter writer{draft, files};
  for (const Line* line : draft.take_certain({"http_port", "https_port"})) {
    const auto added = writer.add(*line);
    if (!added) draft.note(*line, Fate::restriction, added.error().message + ", so it is not opened");
  }
  if (!writer.has_proxy_port) draft.set("listen", "none");
  if (!writer.has_port)
    draft.warnings.emplace_back("No port was carried over. The cache starts once 'listen' names one.");
  draft.set("admin", "none");
  draft.remarks.emplace_back("For the status page and 'translucent status' on 127.0.0.1:9128, delete 'admin = none'.");
}

bool convert_icp(Draft& draft, Lists& lists, std::span<const Rule> rules) {
  const auto ports = draft.take_certain({"icp_port", "udp_port"});
  const bool is_bound = !draft.take({"udp_incoming_address"}).empty();
  const bool may_answer = answers_all_clients(draft.take({"icp_access"}), lists, rules) && !is_bound;
  const bool is_wanted = !ports.empty() && ports.back()->words.size() == 1 && parse_port(ports.back()->words[0]);
  if (is_wanted && !may_answer) {
    draft.note(*ports.back(), Fate::restriction,
               "ICP would be answered on every address and for every client of the cache, so the port is not opened");
  }
  draft.set("icp-port", is_wanted && may_answer ? ports.back()->words[0] : "0");
  return is_wanted && may_answer;
}

}  // namespace translucent::cli::squid
