// What every user of libcurl needs.
#pragma once

#include <curl/curl.h>

#include <memory>

#include "common/result.h"

namespace translucent {

using CurlHandle = std::unique_ptr<void, void (*)(void*)>;
using CurlFields = std::unique_ptr<curl_slist, decltype(&curl_slist_free_all)>;

CurlHandle new_curl_handle();
/// Each of `lines` ends with "\r\n".
CurlFields curl_fields(std::string_view lines);
/// `details` is libcurl's error buffer.
Error failure_of(CURL* curl, CURLcode code, const char* details);

}  // namespace translucent
