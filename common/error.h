// The ways to say that something failed: a returned `Error`, or an exception that ends start-up with one line.
#pragma once

#include <fmt/core.h>

#include <cerrno>
#include <stdexcept>
#include <system_error>

#include "common/result.h"

namespace translucent {

template <class... Arguments>
Error error(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  return {fmt::format(format, std::forward<Arguments>(arguments)...)};
}

/// Bad usage or configuration. The program exits with 2.
struct UsageError : std::runtime_error {
  explicit UsageError(const Error& error) : std::runtime_error{error.message} {}
};

/// The machine refuses something that the program cannot do without. It exits with 1.
template <class... Arguments>
[[noreturn]] void fail(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  throw std::runtime_error{fmt::format(format, std::forward<Arguments>(arguments)...)};
}

inline std::string errno_text(int code = errno) {
  return std::generic_category().message(code);
}

/// Passes on the result of a system call, unless it failed.
template <class Number>
Number checked(Number result, std::string_view action) {
  if (result < 0) fail("cannot {}: {}", action, errno_text());
  return result;
}

/// The value, or a `UsageError`.
template <class Value>
Value valid(Result<Value> result) {
  if (!result) throw UsageError{result.error()};
  return std::move(*result);
}

/// Why `what` could not be bound and what to do about it, given the option that chooses it.
inline std::string bind_advice(std::string_view what, int code, std::string_view option) {
  const auto advice = [&]() -> std::string {
    switch (code) {
      case EADDRINUSE: return fmt::format("the port is in use; stop the program that holds it or change {}", option);
      case EACCES: return fmt::format("a port below 1024 needs CAP_NET_BIND_SERVICE; run as root or change {}", option);
      case EADDRNOTAVAIL: return fmt::format("this host has no such address; change {}", option);
      default: return fmt::format("{}; check {}", errno_text(code), option);
    }
  };
  return fmt::format("cannot listen on {}: {}", what, advice());
}

}  // namespace translucent
