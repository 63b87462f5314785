// Which indexes lead to a file, as far as their URLs tell.
#pragma once

#include <string>

#include "common/formats/format.h"

namespace translucent::formats {

/// Spelt alike for a file and its indexes. Nothing if the format does not tell.
std::optional<std::string> project_of_file(const Format& format, std::string_view url);
/// Nothing if the URL is none of the format's indexes, and empty for one that leads to all its files.
std::optional<std::string> project_of_index(const Format& format, std::string_view url);

}  // namespace translucent::formats
