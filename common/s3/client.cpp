#include "common/s3/client.h"

#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <thread>

#include "common/address.h"
#include "common/error.h"
#include "common/http/curl.h"
#include "common/random.h"
#include "common/text.h"
#include "common/tls/certificate.h"
#include "common/units.h"

namespace translucent::s3 {
namespace {

constexpr unsigned max_tries = 4;
constexpr unsigned max_empty_pages = 100;
constexpr Duration first_pause = 100ms;
/// A page of a listing has 1,000 names of up to 1 KiB.
constexpr std::uint64_t largest_xml = 4 * mebibyte;

/// Before 8.3, libcurl signs a query as it is given, so it has to be in order and encoded as the server will. What has
/// no value is left out.
std::string query_of(std::initializer_list<std::pair<std::string_view, std::string_view>> in_order) {
  std::string query;
  for (const auto& [name, value] : in_order) {
    if (value.empty()) continue;
    query.append(query.empty() ? "?" : "&").append(name).append("=");
    for (const char c : value) {
      const bool is_unreserved =
          is_letter(c) || is_digit(c) || std::string_view{"-._~"}.find(c) != std::string_view::npos;
      query += is_unreserved ? std::string(1, c) : fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return query;
}

/// As for an origin: the system's authorities and the operator's, and a name only from the certificate's SAN.
CURLcode set_up_tls(CURL* /*curl*/, SSL_CTX* context, const Settings* settings) {
  SSL_CTX_set_default_verify_dir(context);
  if (!variable(X509_get_default_cert_file_env()).empty()) SSL_CTX_set_default_verify_file(context);
  for (const std::string& file : settings->ca_files) SSL_CTX_load_verify_file(context, file.c_str());
  X509_VERIFY_PARAM* const checks = SSL_CTX_get0_param(context);
  X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS | X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
  std::string host = settings->location->host;
  if (host.ends_with('.')) host.pop_back();
  const int is_set = IpAddress::parse(host) ? X509_VERIFY_PARAM_set1_ip_asc(checks, host.c_str())
                                            : X509_VERIFY_PARAM_set1_host(checks, host.data(), host.size());
  return is_set == 1 ? CURLE_OK : CURLE_SSL_CERTPROBLEM;
}

Failure failure_in_transit(CURL* curl, CURLcode code, const char* details, const Location& location) {
  using Kind = Failure::Kind;
  switch (code) {
    case CURLE_COULDNT_RESOLVE_HOST:
      return {Kind::passing, fmt::format("the name {} does not resolve; check --s3", location.host)};
    case CURLE_PEER_FAILED_VERIFICATION:
      return {Kind::refused, fmt::format("{}: {}; a private authority needs --ca-file", location.server, details)};
    case CURLE_SSL_CONNECT_ERROR:
      return {Kind::passing, fmt::format("no TLS with {}; check the scheme and port of --s3", location.server)};
    case CURLE_COULDNT_CONNECT:
      return {Kind::passing,
              fmt::format("cannot connect to {}: {}", location.server, failure_of(curl, code, "").message)};
    case CURLE_ABORTED_BY_CALLBACK: code = CURLE_OPERATION_TIMEDOUT; [[fallthrough]];
    default: return {Kind::passing, fmt::format("{}: {}", location.server, failure_of(curl, code, "").message)};
  }
}

/// Empty if there is none, or it could not go into a request again.
std::string field_of(CURL* curl, const char* name) {
  curl_header* found = nullptr;
  if (curl_easy_header(curl, name, 0, CURLH_HEADER, -1, &found) != CURLHE_OK) return "";
  return printable(found->value) == found->value ? found->value : "";
}

/// One try, as libcurl's callbacks see it.
struct Exchange {
  Limits limits;
  std::uint64_t largest = 0;
  std::string body;
  curl_off_t moved = 0;
  Instant last_moved = Clock::now();

  static std::size_t take(const char* bytes, std::size_t /*one*/, std::size_t size, Exchange* self) {
    if (self->body.size() + size > self->largest) return 0;
    if (self->body.empty() && size > 4 * kibibyte) self->body.reserve(self->largest);
    self->body.append(bytes, size);
    return size;
  }

  static int watch(Exchange* self, curl_off_t /*to_receive*/, curl_off_t received, curl_off_t /*to_send*/,
                   curl_off_t sent) {
    const Instant now = Clock::now();
    if (std::exchange(self->moved, received + sent) != received + sent) self->last_moved = now;
    const auto& [total, silence, is_cancelled] = self->limits;
    return now >= self->last_moved + silence || (is_cancelled != nullptr && *is_cancelled) ? 1 : 0;
  }
};

}  // namespace

struct Client::Request {
  const char* method = "GET";
  /// With none, it is for the bucket.
  std::string_view name;
  std::string query;
  std::optional<std::string_view> body;
  /// Each ends with "\r\n".
  std::string fields;
  /// Of the object, if that is what it asks for.
  std::optional<std::uint64_t> wanted_bytes;
};

struct Client::Response {
  std::string body;
  std::string etag;
  std::string range;
};

/// libcurl keeps the connection in the handle.
struct Client::Connection {
  CurlHandle handle = new_curl_handle();
};

Client::Client(Settings settings) : settings_{std::move(settings)} {}
Client::~Client() = default;

Result<> Client::load_credentials() {
  auto loaded = Credentials::load(settings_.credentials_file);
  if (!loaded) return loaded.error();
  const std::scoped_lock lock{mutex_};
  credentials_ = std::move(*loaded);
  return {};
}

Outcome<Client::Response> Client::send(const Request& request, Limits limits) {
  const Instant deadline = Clock::now() + limits.total;
  for (unsigned tries = 1;; ++tries) {
    auto response = send_once(request, limits);
    const Duration pause = first_pause * (1 << (tries - 1)) * (random_nonzero() % 1000) / 1000;
    limits.total = deadline - Clock::now() - pause;
    const bool is_over =
        tries == max_tries || limits.total < 50ms || (limits.is_cancelled != nullptr && *limits.is_cancelled);
    if (response || response.error().kind != Failure::Kind::passing || is_over) return response;
    std::this_thread::sleep_for(pause);
  }
}

Outcome<Client::Response> Client::send_once(const Request& request, Limits limits) {
  std::unique_lock lock{mutex_};
  const auto [key_id, secret, token] = credentials_;
  auto connection = idle_.empty() ? std::make_unique<Connection>() : std::move(idle_.back());
  if (!idle_.empty()) idle_.pop_back();
  lock.unlock();

  const std::string url =
      fmt::format("{}/{}{}{}", location().server, location().bucket,
                  request.name.empty() ? "" : "/" + location().prefix + std::string{request.name}, request.query);
  // libcurl adds the hash only from 8.0 on. It would sign a field that is given only to remove it, so none is.
  const CurlFields fields =
      curl_fields(fmt::format("x-amz-content-sha256: {}\r\n{}{}{}", sha256_of(request.body.value_or("")),
                              request.fields, token.empty() ? "" : "x-amz-security-token: " + token + "\r\n",
                              request.body ? "Content-Type: application/octet-stream" : ""));
  Exchange exchange{limits, request.wanted_bytes ? std::max(*request.wanted_bytes, 16 * kibibyte) : largest_xml};
  std::array<char, CURL_ERROR_SIZE> details{};

  CURL* const curl = connection->handle.get();
  curl_easy_setopt(curl, CURLOPT_URL, url.c_str());
  curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, request.method);
  curl_easy_setopt(curl, CURLOPT_HTTPHEADER, fields.get());
  if (request.body) {
    curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request.body->size()));
    curl_easy_setopt(curl, CURLOPT_POSTFIELDS, request.body->empty() ? "" : request.body->data());
  }
  curl_easy_setopt(curl, CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:s3", settings_.region).c_str());
  curl_easy_setopt(curl, CURLOPT_USERNAME, key_id.c_str());
  curl_easy_setopt(curl, CURLOPT_PASSWORD, secret.c_str());
  curl_easy_setopt(curl, CURLOPT_PROXY, "");  // Whatever the environment says.
  curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, static_cast<long>(CURL_HTTP_VERSION_1_1));
  curl_easy_setopt(curl, CURLOPT_CAINFO, nullptr);  // The bundle would be parsed for each connection.
  curl_easy_setopt(curl, CURLOPT_SSL_CTX_FUNCTION, set_up_tls);
  curl_easy_setopt(curl, CURLOPT_SSL_CTX_DATA, &settings_);
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_QUICK_EXIT, 1L);  // Or a time-out would wait for a silent name server.
  curl_easy_setopt(curl, CURLOPT_BUFFERSIZE, static_cast<long>(128 * kibibyte));
  curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, std::max<long>(1, limits.total / 1ms));
  curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);
  curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, Exchange::watch);
  curl_easy_setopt(curl, CURLOPT_XFERINFODATA, &exchange);
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, Exchange::take);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &exchange);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, details.data());

  const CURLcode code = curl_easy_perform(curl);
  long status = 0;
  curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
  const bool is_error =
      status / 100 != 2 || (!request.wanted_bytes && exchange.body.find("<Error>") != std::string::npos);
  // A server may refuse an upload, and close the connection, before all of it has been sent.
  Outcome<Response> response =
      code != CURLE_OK && status < 300 ? Outcome<Response>{failure_in_transit(curl, code, details.data(), location())}
      : is_error
          ? Outcome<Response>{failure_in(status, exchange.body, field_of(curl, "x-amz-bucket-region"), settings_)}
          : Response{std::move(exchange.body), field_of(curl, "ETag"), field_of(curl, "Content-Range")};
  curl_easy_reset(curl);  // It keeps the connection, and forgets what points into this call.
  lock.lock();
  idle_.push_back(std::move(connection));
  return response;
}

Outcome<> Client::send_for_nothing(const Request& request, Limits limits) {
  const auto response = send(request, limits);
  return response ? Outcome<>{} : response.error();
}

Outcome<Client::Part> Client::get(std::string_view name, std::uint64_t start, std::uint64_t size, std::string_view etag,
                                  Limits limits) {
  const std::string fields = fmt::format("Range: bytes={}-{}\r\n{}", start, start + size - 1,
                                         etag.empty() ? "" : fmt::format("If-Match: {}\r\n", etag));
  auto response = send({.name = name, .fields = fields, .wanted_bytes = size}, limits);
  if (!response) return response.error();
  const auto object_size =
      parse_number<std::uint64_t>(cut(response->range, '/').second).value_or(response->body.size());
  return Part{std::move(response->body), std::move(response->etag), object_size};
}

Outcome<> Client::put(std::string_view name, std::string_view bytes, Limits limits) {
  return send_for_nothing({"PUT", name, "", bytes}, limits);
}

Outcome<> Client::put_if_absent(std::string_view name, std::string_view bytes, Limits limits) {
  Outcome<> done = send_for_nothing({"PUT", name, "", bytes, "If-None-Match: *\r\n"}, limits);
  // Some servers refuse the condition itself.
  return done || done.error().kind != Failure::Kind::refused ? done : put(name, bytes, limits);
}

Outcome<> Client::remove(std::string_view name, Limits limits) {
  Outcome<> done = send_for_nothing({"DELETE", name}, limits);
  return done || done.error().kind == Failure::Kind::absent ? Outcome<>{} : done;
}

Outcome<Client::Names> Client::list(std::string_view start, std::string_view after, std::size_t most, Limits limits) {
  const std::string& prefix = location().prefix;
  std::string token;
  // A page may be empty, and still not be the last.
  for (unsigned pages = 0; pages < max_empty_pages; ++pages) {
    const std::string query = query_of({{"continuation-token", token},
                                        {"list-type", "2"},
                                        {"max-keys", std::to_string(most)},
                                        {"prefix", prefix + std::string{start}},
                                        {"start-after", after.empty() ? "" : prefix + std::string{after}}});
    const auto response = send({.query = query}, limits);
    if (!response && response.error().kind == Failure::Kind::absent)
      return Failure{Failure::Kind::refused, "the bucket's name belongs in the path of --s3, and not in its host"};
    if (!response) return response.error();
    // An answer that is taken for an empty list would make a purge succeed with nothing removed.
    if (response->body.find("</ListBucketResult>") == std::string::npos)
      return Failure{Failure::Kind::refused, failure_in(200, "", "", settings_).message};

    Names found{.has_more = element_in(response->body, "IsTruncated") == "true"};
    for (const std::string& key : elements_in(response->body, "Key")) {
      const std::string name = key.substr(std::min(prefix.size(), key.size()));
      if (key.starts_with(prefix) && name.starts_with(start) && name > after) found.names.push_back(name);
    }
    if (!found.has_more || !found.names.empty()) return found;
    token = element_in(response->body, "NextContinuationToken");
    if (token.empty()) break;
  }
  return Failure{Failure::Kind::passing, "the server's listing does not end"};
}

Outcome<std::string> Client::begin_upload(std::string_view name, Limits limits) {
  const auto response = send({"POST", name, "?uploads=", ""}, limits);
  if (!response) return response.error();
  std::string id = element_in(response->body, "UploadId");
  if (id.empty()) return Failure{Failure::Kind::refused, "the server gives no id for a multipart upload"};
  return id;
}

Outcome<std::string> Client::put_part(std::string_view name, std::string_view id, std::size_t number,
                                      std::string_view bytes, Limits limits) {
  auto response =
      send({"PUT", name, query_of({{"partNumber", std::to_string(number)}, {"uploadId", id}}), bytes}, limits);
  if (!response) return response.error();
  return std::move(response->etag);
}

Outcome<> Client::complete_upload(std::string_view name, std::string_view id, std::span<const std::string> etags,
                                  Limits limits) {
  std::string xml = "<CompleteMultipartUpload>";
  for (std::size_t number = 0; const std::string& etag : etags) {
    xml += fmt::format("<Part><PartNumber>{}</PartNumber><ETag>{}</ETag></Part>", ++number, etag);
  }
  xml += "</CompleteMultipartUpload>";
  return send_for_nothing({"POST", name, query_of({{"uploadId", id}}), xml}, limits);
}

Outcome<> Client::abort_upload(std::string_view name, std::string_view id, Limits limits) {
  return send_for_nothing({"DELETE", name, query_of({{"uploadId", id}})}, limits);
}

Result<> Client::try_everything(Limits limits) {
  if (auto loaded = load_credentials(); !loaded) return loaded;
  const std::string name = fmt::format("check-{:016x}", random_id());
  if (const auto listed = list(name, "", 1, limits); !listed) return Error{listed.error().message};
  if (const auto written = put(name, name, limits); !written) return error("cannot write: {}", written.error().message);
  const auto read = get(name, 1, 4, "", limits);
  const auto removed = remove(name, limits);
  if (!read) return error("cannot read: {}", read.error().message);
  if (read->bytes != name.substr(1, 4)) return error("the server gives back other bytes than it was given");
  return removed ? Result<>{} : error("cannot delete: {}", removed.error().message);
}

}  // namespace translucent::s3
