#include "common/http/curl.h"

#include "common/error.h"
#include "common/text.h"

namespace translucent {

CurlHandle new_curl_handle() {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_NOTHING);
  CURL* const curl = started == CURLE_OK ? curl_easy_init() : nullptr;
  if (curl == nullptr) fail("cannot start libcurl");
  return {curl, curl_easy_cleanup};
}

CurlFields curl_fields(std::string_view lines) {
  curl_slist* list = nullptr;
  for (const auto line : split(lines, "\r\n")) list = curl_slist_append(list, std::string{line}.c_str());
  return {list, curl_slist_free_all};
}

Error failure_of(CURL* curl, CURLcode code, const char* details) {
  long system_error = 0;
  curl_easy_getinfo(curl, CURLINFO_OS_ERRNO, &system_error);
  switch (code) {
    case CURLE_OPERATION_TIMEDOUT: return error("no answer in time");
    case CURLE_GOT_NOTHING: return error("the connection was closed");
    case CURLE_WRITE_ERROR: return error("the response does not end");
    case CURLE_COULDNT_CONNECT:
    case CURLE_SEND_ERROR:
    case CURLE_RECV_ERROR:
      return Error{system_error != 0 ? errno_text(static_cast<int>(system_error)) : curl_easy_strerror(code)};
    default: return error("a bad response: {}", *details != '\0' ? details : curl_easy_strerror(code));
  }
}

}  // namespace translucent
