#include "tests/model/hub.h"

#include <fmt/format.h>

#include <csignal>

#include "common/daemon/admin_ports.h"
#include "common/error.h"

namespace translucent::model {

using testbed::eventually;
using testbed::Words;

std::string Hub::member_of(std::string_view router, unsigned member) {
  return fmt::format("{}-{}", router, member);
}

std::string Hub::nodes_of(std::string_view router) {
  std::string nodes = fmt::format("agent {} --edge\n", router);
  std::string link = fmt::format("link {}", router);
  for (unsigned member = 0; member < hub_size; ++member) {
    nodes += fmt::format("cache {} --threads 1\n", member_of(router, member));
    link += " " + member_of(router, member);
  }
  return nodes + link + "\n";
}

void Hub::switch_off(testbed::Testbed& net, std::string_view router) {
  for (unsigned member = 0; member < hub_size; ++member) net.kill(member_of(router, member));
  net.stop(router);
}

Hub::Hub(testbed::Testbed& net, std::mutex& daemons_mutex, std::string router, HubHistory history, const Words& options)
    : net_{net},
      daemons_mutex_{daemons_mutex},
      router_{std::move(router)},
      history_{std::move(history)},
      roster_{net.topology(), router_, members()} {
  net_.topology().set(router_, "--probe-interval", "100ms").node(router_).arguments.emplace_back("--edge");
  for (unsigned number = 0; number < hub_size; ++number) {
    const std::string member = member_of(router_, number);
    std::filesystem::remove_all(net_.file(member));
    net_.topology().node(member).arguments = arguments_for(member, options);
    net_.shell(member, "iptables -w -F");
    if (history_.has_split_lists) {
      const IpAddress next = net_.address(member_of(router_, (number + 1) % hub_size));
      net_.shell(member, fmt::format("iptables -w -A INPUT -s {} -p udp --dport 3133 -j DROP", next));
    }
    running_.insert(member);
  }
  std::unique_lock lock{daemons_mutex_};
  net_.start_together(members());
  net_.start(router_);
  lock.unlock();
  wait_for_mesh();
}

Hub::~Hub() {
  const std::scoped_lock lock{daemons_mutex_};
  for (const std::string& member : running_) net_.kill(member);
  net_.stop(router_);
}

Words Hub::members() const {
  Words names;
  for (unsigned member = 0; member < hub_size; ++member) names.push_back(member_of(router_, member));
  return names;
}

Words Hub::arguments_for(const std::string& member, Words options) const {
  options.insert(options.end(), {"--threads=2", "--name=" + member, "--cache-dir={files}/" + member,
                                 fmt::format("--mesh-copies={}", history_.copies)});
  options.emplace_back(history_.has_split_lists ? "--key-file={files}/key" : "--translucent");
  for (const std::string& other : history_.has_split_lists ? members() : Words{}) options.push_back("--mesh=" + other);
  return options;
}

void Hub::wait_for_mesh() const {
  const auto status_of = [&](const std::string& node, std::uint16_t port) {
    return net_.curl(node, {fmt::format("127.0.0.1:{}/status.json", port)}).body;
  };
  const auto knows_all_but_one = [&](const std::string& member) {
    const std::string status = status_of(member, cache_admin_port);
    const auto is_known = [&](const std::string& other) {
      return status.find(fmt::format("\"{}:", net_.address(other))) != std::string::npos;
    };
    return std::ranges::count_if(members(), is_known) >= hub_size - 1;
  };
  const auto has_formed = [&] {
    if (history_.has_split_lists) return std::ranges::all_of(members(), knows_all_but_one);
    return status_of(router_, agent_admin_port).find(R"("meshes":[{)") != std::string::npos;
  };
  if (!eventually(has_formed)) fail("the hub forms no mesh");
}

void Hub::before_requests(std::size_t step) {
  if (history_.steps[step].is_early) make_change(history_.steps[step]);
}

void Hub::during_requests(std::size_t step) {
  if (!history_.steps[step].is_early) make_change(history_.steps[step]);
}

void Hub::after_requests(std::size_t step) {
  const Change change = history_.steps[step].change;
  const std::string changed = member_of(router_, history_.steps[step].member);
  std::unique_lock lock{daemons_mutex_};
  if (change == Change::freeze) running(changed).signal(SIGCONT);
  if (change == Change::stop) {
    testbed::Process& process = net_.process(changed);
    lock.unlock();
    if (const int code = process.wait(testbed::patience); code != 0) fail("{} stopped with code {}", changed, code);
    lock.lock();
    net_.kill(changed);
    running_.erase(changed);
  }
  for (const std::string& member : running_) running(member);
}

void Hub::come_to_rest() const {
  for (const std::string& member : running_) {
    const auto is_at_rest = [&] { return net_.metric(member, "translucent_cache_fetches") == 0; };
    if (!eventually(is_at_rest)) fail("hang: a fetch does not end in {}", member);
  }
}

void Hub::make_change(const HubStep& step) {
  const std::string member = member_of(router_, step.member);
  const std::scoped_lock lock{daemons_mutex_};
  switch (step.change) {
    case Change::none: return;
    case Change::kill:
      running(member);  // The kill would hide a crash.
      running_.erase(member);
      return net_.kill(member);
    case Change::stop: return running(member).signal(SIGTERM);
    case Change::freeze: return running(member).signal(SIGSTOP);
    case Change::start_empty: std::filesystem::remove_all(net_.file(member)); [[fallthrough]];
    case Change::start: running_.insert(member); return net_.start(member);
    case Change::drain:
    case Change::undrain: roster_.set_draining(member, step.change == Change::drain); return net_.reload(router_);
    case Change::list:
    case Change::unlist: roster_.set_listed(member, step.change == Change::list); return net_.reload(router_);
    case Change::withhold_lists:
    case Change::pass_lists: return soak::withhold_lists(net_, member, step.change == Change::withhold_lists);
  }
}

testbed::Process& Hub::running(const std::string& member) {
  testbed::Process& process = net_.process(member);
  if (const auto code = process.exit_code()) fail("{} crashed, with exit code {}", member, *code);
  return process;
}

}  // namespace translucent::model
