// Keeps passwords out of messages. Every program's last error and every line of a log pass through here.
#pragma once

#include <string>
#include <string_view>

namespace translucent {

/// With stars for the password in each "USER:PASSWORD@HOST", and for the token in each "SCHEME://TOKEN@HOST". The
/// password need not be escaped as a URL would have it, since a message is often about just that mistake.
std::string without_passwords(std::string_view text);

/// The same for what a user has written, where "login=" and "password=" are followed by one too.
std::string setting_without_passwords(std::string_view text);

}  // namespace translucent
