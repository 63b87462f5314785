// X.509 certificates and their keys, through OpenSSL.
#pragma once

#include <filesystem>
#include <memory>
#include <vector>

#include "common/clock.h"
#include "common/result.h"

struct evp_pkey_st;
struct x509_st;

namespace translucent {

using Certificate = std::shared_ptr<x509_st>;
using PrivateKey = std::shared_ptr<evp_pkey_st>;

/// Owns one of OpenSSL's objects, which `Free` frees.
template <auto Free>
struct FreeWith {
  void operator()(auto* object) const { Free(object); }
};
template <class Object, auto Free>
using Owned = std::unique_ptr<Object, FreeWith<Free>>;

/// A new one on the curve P-256, which every client knows.
PrivateKey new_private_key();

/// All that a PEM file holds, which is at least one.
Result<std::vector<Certificate>> read_certificates(const std::filesystem::path& file);
Result<PrivateKey> read_private_key(const std::filesystem::path& file, unsigned skipped = 0);

std::string to_pem(const Certificate& certificate);
std::string to_pem(const PrivateKey& key);

/// Its SHA-256, in hexadecimal.
std::string fingerprint_of(const Certificate& certificate);
WallTime expiry_of(const Certificate& certificate);
/// The host names and domains that an authority is confined to.
std::vector<std::string> permitted_names_of(const Certificate& authority);

/// SHA-256, in hexadecimal.
std::string sha256_of(std::string_view bytes);

}  // namespace translucent
