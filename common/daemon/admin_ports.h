// The port on which each daemon serves its admin pages by default.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace translucent {

inline constexpr std::uint16_t cache_admin_port = 9128;
inline constexpr std::uint16_t agent_admin_port = 9130;
inline constexpr std::uint16_t cfpd_admin_port = 9131;
inline constexpr std::uint16_t mapd_admin_port = 9132;

/// The default of `--admin`. Options keep only a view of it, so it lasts as long as the program.
template <std::uint16_t Port>
std::string_view default_admin() {
  static const std::string text = "127.0.0.1:" + std::to_string(Port);
  return text;
}

}  // namespace translucent
