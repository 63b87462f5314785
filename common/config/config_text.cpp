#include "common/config/config_text.h"

#include <boost/algorithm/string/replace.hpp>
#include <boost/locale/encoding_utf.hpp>
#include <fcntl.h>

#include <array>

#include "common/descriptor.h"
#include "common/error.h"
#include "common/text.h"
#include "common/units.h"

namespace translucent {
namespace {

constexpr std::size_t max_file_size = 16 * mebibyte;

std::string from_utf16(std::string_view content, bool big_endian) {
  std::u16string units;
  for (std::size_t i = 0; i + 1 < content.size(); i += 2) {
    const auto high = static_cast<unsigned char>(content[big_endian ? i : i + 1]);
    const auto low = static_cast<unsigned char>(content[big_endian ? i + 1 : i]);
    units += static_cast<char16_t>(high << 8 | low);
  }
  return boost::locale::conv::utf_to_utf<char>(units);
}

std::string_view without_comment(std::string_view line) {
  char previous = ' ';
  for (std::size_t i = 0; i < line.size(); previous = line[i++]) {
    const bool starts_word = previous == ' ' || previous == '\t';
    if (line[i] == '#' && starts_word) return line.substr(0, i);
    if ((line[i] == '"' || line[i] == '\'') && (starts_word || previous == '=')) {
      if (const auto close = line.find(line[i], i + 1); close != std::string_view::npos) i = close;
    }
  }
  return line;
}

}  // namespace

std::string shortened(std::string message) {
  constexpr std::size_t start = 120;
  constexpr std::size_t end = 160;
  constexpr std::size_t longest = 400;
  return message.size() <= longest ? message : message.replace(start, message.size() - start - end, "...");
}

std::string decoded_text(std::string_view content) {
  // Without a mark, UTF-16 shows by the zero half of its first character.
  const bool little_endian = content.starts_with("\xff\xfe") || (content.size() >= 2 && content[1] == '\0');
  const bool big_endian = content.starts_with("\xfe\xff") || content.starts_with('\0');
  std::string text = little_endian || big_endian ? from_utf16(content, big_endian) : std::string{content};
  if (text.starts_with("\xef\xbb\xbf")) text.erase(0, 3);
  // Text that was copied from a web page has no-break spaces.
  boost::replace_all(text, "\xc2\xa0", " ");
  return text;
}

std::vector<ConfigLine> split_config(std::string_view content, std::string_view file_name) {
  const std::string decoded = decoded_text(content);
  std::vector<ConfigLine> lines;
  std::string_view rest = decoded;
  for (unsigned number = 1; !rest.empty() && lines.size() <= max_config_lines; ++number) {
    const auto line = rest.substr(0, rest.find_first_of("\r\n"));
    rest.remove_prefix(line.size());
    rest.remove_prefix(rest.starts_with("\r\n") ? 2 : std::min<std::size_t>(rest.size(), 1));
    const auto text = trim(without_comment(line));
    if (!text.empty()) lines.push_back({fmt::format("{}:{}", file_name, number), std::string{text}});
  }
  return lines;
}

Result<std::string> read_small_file(const std::filesystem::path& file) {
  const Descriptor input{::open(file.c_str(), O_RDONLY | O_CLOEXEC)};
  if (!input) return error("cannot read {}: {}", file.string(), errno_text());
  std::string content;
  std::array<char, 16 * kibibyte> block{};
  while (content.size() <= max_file_size) {
    const ssize_t size = ::read(input.get(), block.data(), block.size());
    if (size < 0) return error("cannot read {}: {}", file.string(), errno_text());
    if (size == 0) return content;
    content.append(block.data(), static_cast<std::size_t>(size));
  }
  return error("cannot read {}: it is larger than 16 MiB; is it the right file?", file.string());
}

Result<std::vector<ConfigLine>> read_config(const std::filesystem::path& file) {
  const auto content = read_small_file(file);
  if (!content) return content.error();
  auto lines = split_config(*content, file.string());
  if (lines.size() > max_config_lines)
    return error("cannot read {}: it has more than {} lines; is it the right file?", file.string(), max_config_lines);
  return lines;
}

std::string_view unquote(std::string_view text) {
  const bool quoted = text.size() >= 2 && (text.front() == '"' || text.front() == '\'') && text.back() == text.front();
  return quoted ? text.substr(1, text.size() - 2) : text;
}

}  // namespace translucent
