#include "bench/proxies/servers.h"

#include <fstream>

#include "common/config/config_text.h"
#include "common/error.h"
#include "common/text.h"
#include "common/tls/authority.h"
#include "common/units.h"
#include "netns-testbed/isolation.h"

namespace translucent::bench {
namespace {

namespace fs = std::filesystem;
using namespace testbed;

// Each of these writes its configuration into `home`, and returns the command that runs there.

std::string prepare_translucent(const Setup& setup) {
  std::string command = "exec " + setup.program;
  if (!setup.disk.empty()) command += fmt::format(" --cache-dir {}", setup.disk.string());
  if (!setup.disk.empty() && setup.options.empty()) command += " --memory-size 0";
  if (!setup.parent.empty()) command += fmt::format(" --parent {}:3128:0", setup.parent);
  if (setup.way == Way::tunnel) command += " --connect-port 80";
  if (setup.way == Way::tls_port)
    command += " --tls-listen 3129 --tls-certificate ../origin.pem --tls-key ../origin.key";
  if (setup.way == Way::opened_tunnel)
    command += " --decrypt origin --authority ../authority --ca-file ../authority/root.pem";
  return command + " " + setup.options;
}

std::string prepare_nginx(const fs::path& home, std::string_view servers) {
  write_file(home / "nginx.conf", fmt::format(R"(
      daemon off; master_process off; user root; pid nginx.pid; worker_rlimit_nofile 20000;
      events {{ worker_connections 10500; }}
      http {{
        access_log off; keepalive_requests 1000000000; open_file_cache max=1000;
        client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp;
        scgi_temp_path temp;
        ssl_certificate ../origin.pem; ssl_certificate_key ../origin.key; ssl_protocols TLSv1.3;
        {}
      }})",
                                              servers));
  return fmt::format("exec {}/usr/sbin/nginx -p . -c nginx.conf -e stderr", TRANSLUCENT_PEERS);
}

std::string prepare_nginx(const fs::path& home, const Setup& setup) {
  return prepare_nginx(
      home, fmt::format(R"(
      proxy_cache_path {} levels=1:2 keys_zone=all:32m use_temp_path=off;
      upstream origin {{ server origin; keepalive 128; keepalive_requests 1000000000; }}
      server {{
        listen 3128 backlog=4096 deferred; listen 3129 ssl backlog=4096 deferred; sendfile {}; tcp_nopush on; {}
        location / {{ proxy_pass http://origin; proxy_cache all; proxy_http_version 1.1; proxy_set_header Connection ""; }}
      }})",
                        setup.disk.empty() ? "store" : setup.disk.string(), setup.uses_sendfile ? "on" : "off",
                        setup.has_large_bodies ? "output_buffers 2 256k; proxy_buffers 8 256k;" : ""));
}

std::string prepare_traffic_server(const fs::path& home, const Setup& setup) {
  write_file(home / "runroot.yaml",
             fmt::format("{{prefix: {0}, exec_prefix: {0}, bindir: {1}/usr/bin, sbindir: {1}/usr/bin, sysconfdir: {0}, "
                         "datadir: {0}, includedir: {0}, libdir: {0}, libexecdir: {0}, localstatedir: {0}, "
                         "runtimedir: {0}, logdir: {0}, cachedir: {0}}}\n",
                         home.string(), TRANSLUCENT_PEERS));
  std::string records =
      fmt::format("CONFIG proxy.config.body_factory.template_sets_dir STRING {}/etc/trafficserver/body_factory\n",
                  TRANSLUCENT_PEERS);
  for (const char* record :
       {"admin.user_id STRING #-1", "http.server_ports STRING 3128", "log.logging_enabled INT 0",
        "exec_thread.autoconfig INT 0", "exec_thread.limit INT 1", "accept_threads INT 0", "exec_thread.affinity INT 0",
        "cache.ram_cache_cutoff INT 33554432", "http.wait_for_cache INT 2", "crash_log_helper STRING NULL"}) {
    records += fmt::format("CONFIG proxy.config.{}\n", record);
  }
  write_file(home / "records.config", fmt::format("{}CONFIG proxy.config.cache.ram_cache.size INT {}\n", records,
                                                  setup.disk.empty() ? 256 * mebibyte : 0));
  write_file(home / "storage.config", (setup.disk.empty() ? home : setup.disk).string() + " 512M\n");
  write_file(home / "remap.config", "map http://origin/ http://$ORIGIN/\n");
  write_file(home / "ip_allow.yaml", "ip_allow: [{apply: in, ip_addrs: 0/0, action: allow, methods: ALL}]\n");
  return fmt::format(
      "sed -i \"s/.ORIGIN/$(getent hosts origin | cut -d' ' -f1)/\" remap.config; "
      "LD_LIBRARY_PATH={0}/usr/lib/trafficserver exec {0}/usr/bin/traffic_server --run-root={1}/runroot.yaml",
      TRANSLUCENT_PEERS, home.string());
}

std::string prepare_varnish(const Setup& setup) {
  return fmt::format(
      "exec {}/usr/sbin/varnishd -F -j none -n $PWD/run -a :3128 -b origin:80 -T none -p thread_pools=1 "
      "-p thread_pool_min=200 -p listen_depth=4096 -p timeout_idle=60 -s {}",
      TRANSLUCENT_PEERS, setup.disk.empty() ? "malloc,256m" : fmt::format("file,{}/store,512m", setup.disk.string()));
}

std::string prepare_squid(const fs::path& home, const Setup& setup) {
  std::string lines = setup.disk.empty() ? "cache_mem 256 MB\n"
                                         : fmt::format("cache_mem 0\ncache_dir ufs {} 512 4 64\n", setup.disk.string());
  if (!setup.parent.empty()) {
    lines += fmt::format("cache_peer {} parent 3128 0 no-query no-digest no-netdb-exchange\nnever_direct allow all\n",
                         setup.parent);
  }
  const bool bumps = setup.way == Way::opened_tunnel;
  // With the origin's own certificate it has none to make, and it need not ask the origin first.
  if (bumps) lines += "ssl_bump client-first all\ntls_outgoing_options cafile=../authority/root.pem\n";
  write_file(
      home / "squid.conf",
      fmt::format(R"(
      http_port 3128 {3}
      visible_hostname {0}
      http_access allow all
      maximum_object_size 250 MB
      maximum_object_size_in_memory 32 MB
      max_filedescriptors 10500
      access_log none
      cache_log /dev/null
      pid_filename none
      netdb_filename none
      pinger_enable off
      icon_directory .
      mime_table /dev/null
      unlinkd_program {1}/usr/lib/squid/unlinkd
      logfile_daemon /bin/true
      {2})",
                  home.filename().string(), TRANSLUCENT_PEERS, lines,
                  bumps ? "ssl-bump generate-host-certificates=off tls-cert=../origin.pem tls-key=../origin.key" : ""));
  // Squid will not run as root, and its shared memory has a fixed name.
  return fmt::format(
      "mount -t tmpfs squid /dev/shm; squid='unshare --map-user=1 --map-group=1 {}/usr/sbin/{} -N -d1 -f squid.conf'; "
      "$squid -z; exec $squid",
      TRANSLUCENT_PEERS, bumps ? "squid-openssl" : "squid");
}

std::string prepare_docker_registry(const fs::path& home, const Setup& setup) {
  write_file(
      home / "registry.yaml",
      fmt::format("{{version: 0.1, log: {{level: error, accesslog: {{disabled: true}}}}, http: {{addr: ':3128'}}, "
                  "storage: {{cache: {{blobdescriptor: inmemory}}, filesystem: {{rootdirectory: {}}}}}, "
                  "proxy: {{remoteurl: 'https://origin'}}}}\n",
                  setup.disk.string()));
  return fmt::format("SSL_CERT_FILE=../authority/root.pem exec {}/usr/bin/docker-registry serve registry.yaml",
                     TRANSLUCENT_PEERS);
}

std::string prepare_bare_loop(const Setup& setup) {
  return fmt::format("exec {}/../bench/bare_loop {} '{}' '{}'", TRANSLUCENT_PROGRAMS, setup.options,
                     setup.body_file.string(), setup.disk.string());
}

void make_certificates(const Testbed& net) {
  valid(Authority::create(net.file("authority"), Words{"origin"}, std::chrono::days{365}, WallClock::now()));
  const Authority authority = valid(Authority::load(net.file("authority")));
  const PrivateKey key = new_private_key();
  write_file(net.file("origin.pem"),
             to_pem(authority.issue("origin", key, WallClock::now())) + to_pem(authority.intermediate()));
  write_file(net.file("origin.key"), to_pem(key));
}

fs::path make_home(const Testbed& net, const std::string& node) {
  fs::create_directory(net.file(node));
  return net.file(node);
}

std::vector<pid_t> family_of(pid_t process) {
  std::vector<pid_t> family{process};
  for (std::size_t known = 0; known < family.size(); ++known) {
    std::error_code gone;
    for (const auto& thread : fs::directory_iterator{fmt::format("/proc/{}/task", family[known]), gone}) {
      std::ifstream children{thread.path() / "children"};
      for (pid_t child = 0; children >> child;) family.push_back(child);
    }
  }
  return family;
}

}  // namespace

std::string_view name_of(Product product) {
  constexpr std::array names{"Translucent", "nginx",           "Traffic Server", "Varnish",
                             "Squid",       "docker-registry", "A bare loop"};
  return names.at(static_cast<std::size_t>(product));
}

Server Server::start(Testbed& net, const std::string& node, std::string_view cores, const std::string& script,
                     const std::function<bool()>& is_ready) {
  const fs::path log = net.file(node) / "output";
  const std::string at_home = fmt::format("cd {}; {}", net.file(node).string(), script);
  Server server{net.site().spawn(node, {"taskset", "-c", std::string{cores}, "sh", "-ec", at_home}, log)};
  if (!eventually([&] { return server.process_.exit_code() || is_ready(); }) || server.process_.exit_code()) {
    fail("the server on {} did not start: {}", node, read_log(log));
  }
  return server;
}

Server Server::proxy(Testbed& net, const std::string& node, Product product, const Setup& setup) {
  const fs::path home = make_home(net, node);
  const auto prepare = [&] {
    switch (product) {
      case Product::nginx: return prepare_nginx(home, setup);
      case Product::traffic_server: return prepare_traffic_server(home, setup);
      case Product::varnish: return prepare_varnish(setup);
      case Product::squid: return prepare_squid(home, setup);
      case Product::docker_registry: return prepare_docker_registry(home, setup);
      case Product::bare_loop: return prepare_bare_loop(setup);
      default: return prepare_translucent(setup);
    }
  };
  const std::string cores = fmt::format("{},{}", server_core, setup.uses_both_cores ? load_core : server_core);
  return start(net, node, cores, prepare(), [&] {
    return net.fetch(node, product == Product::docker_registry ? "http://origin/v2/" : "http://origin/status").status ==
           200;
  });
}

Server Server::origin(Testbed& net, const fs::path& files) {
  const fs::path home = make_home(net, "origin");
  make_certificates(net);
  const std::string script = prepare_nginx(home, fmt::format(R"nginx(
      server {{
        listen 80 backlog=4096; listen 443 ssl; root {};
        location = /status {{ stub_status; add_header Cache-Control no-store; }}
        location = /v2/ {{ return 200 "{{}}"; }}
        location ~ ^/v2/.*/manifests/ {{
          rewrite .* /manifest break; default_type application/vnd.docker.distribution.manifest.v2+json;
        }}
        location ~ ^/v2/ {{ rewrite (/[^/]*)$ $1 break; }}
        location ~ ^/1K/ {{ rewrite .* /1K break; add_header Cache-Control max-age=3600; }}
        location / {{ rewrite ^(/[^/]*) $1 break; add_header Cache-Control max-age=3600; sendfile on; }}
      }})nginx",
                                                             files.string()));
  return start(net, "origin", std::to_string(load_core), script,
               [&] { return net.curl("origin", {"http://origin/status"}).status == 200; });
}

Duration Server::processor_time() const {
  Duration total{};
  for (const pid_t member : family_of(process_.id())) {
    clockid_t clock = 0;
    timespec used{};
    if (clock_getcpuclockid(member, &clock) == 0) clock_gettime(clock, &used);
    total += 1s * used.tv_sec + 1ns * used.tv_nsec;
  }
  return total;
}

std::uint64_t Server::memory() const {
  std::uint64_t total = 0;
  for (const pid_t member : family_of(process_.id())) {
    for (const ConfigLine& line : valid(read_config(fmt::format("/proc/{}/smaps_rollup", member)))) {
      if (line.text.starts_with("Pss:")) total += valid(parse_size(trim(cut(line.text, ':').second)));
    }
  }
  return total;
}

std::uint64_t Server::peak_memory() const {
  for (const ConfigLine& line : valid(read_config(fmt::format("/proc/{}/status", process_.id())))) {
    if (line.text.starts_with("VmHWM:")) return valid(parse_size(trim(cut(line.text, ':').second)));
  }
  fail("the server has ended");
}

std::uint64_t origin_requests(const Testbed& net) {
  const std::string status = net.curl("origin", {"http://origin/status"}).body;
  return parse_number<std::uint64_t>(split(split(status, "\n").at(2)).at(2)).value();
}

}  // namespace translucent::bench
