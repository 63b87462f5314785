// The commands of Git's wire protocol, version 2, as gitprotocol-v2(5) has them: as much as it takes to tell that two
// fetches ask for the same pack, and who has been shown what they ask for.
#pragma once

#include <optional>
#include <set>
#include <span>
#include <string>

namespace translucent::git {

/// A larger command passes through unread. This is some 20,000 wants.
inline constexpr std::size_t max_command_size = 1 << 20;

/// A pkt-line (gitprotocol-common(5)).
struct Packet {
  enum class Kind { data, flush, delimiter, incomplete, malformed };

  Kind kind = Kind::malformed;
  std::string_view data;

  /// Takes it off the front of `bytes`, if it is whole.
  static Packet take(std::string_view& bytes);
  /// `data` without the line feed that may end it.
  std::string_view line() const { return data.substr(0, data.size() - (data.ends_with('\n') ? 1 : 0)); }
};

/// A fetch whose reply follows from the repository's objects alone: it has no `have`, and names no ref.
struct Fetch {
  /// As the client has given it, so it may be empty.
  std::string object_format;
  /// The objects that it names: its wants, and its shallow commits, whose history it may get too.
  std::set<std::string> objects;
  /// Its arguments, of which neither the order nor a repeat counts.
  std::set<std::string> arguments;

  /// Nothing for any other command, and for one with anything unknown in it.
  static std::optional<Fetch> parse(std::string_view body);

  bool is_sha256() const { return object_format == "sha256"; }
  bool has(const std::string& argument) const { return arguments.contains(argument); }
  /// An argument of that name, with a value.
  bool has_any(std::string_view name) const;
  /// The same for all fetches that get the same pack from a repository with the same tags.
  std::string meaning() const;
};

/// The ls-refs command for the repository of `fetch`.
std::string ls_refs(const Fetch& fetch, std::span<const std::string_view> prefixes);

/// Reads the reply to that as it passes, for what it says about a fetch, which has to outlive this.
class RefList {
 public:
  enum class State { unfinished, whole, malformed };

  explicit RefList(const Fetch& fetch) : fetch_{fetch}, unseen_{fetch.objects.begin(), fetch.objects.end()} {}

  State add(std::string_view bytes);
  /// Whether refs name all of the fetch's objects.
  bool has_all() const { return unseen_.empty(); }
  /// A hash of the annotated tags, which `include-tag` may add to the pack.
  const std::string& tags() const { return tags_; }

 private:
  State after(const Packet& packet);

  const Fetch& fetch_;
  std::set<std::string_view> unseen_;
  std::string tags_;
  /// The start of a packet.
  std::string pending_;
  State state_ = State::unfinished;
};

}  // namespace translucent::git
