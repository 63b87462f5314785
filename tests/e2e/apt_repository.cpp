#include "tests/e2e/apt_repository.h"

namespace translucent::testbed {

AptRepository::AptRepository(Testbed& net) : net_{net}, root_{net.file("repository")} {
  net.origin().serve_files(root_);
}

void AptRepository::publish(int version) const {
  net_.shell("origin", fmt::format("root={}; version={}", root_, version) + R"sh(
      mkdir -p $root.build/DEBIAN $root/pool $root/dists/stable/main/binary-all/by-hash/SHA256
      chmod 755 $root.build/DEBIAN
      cd $root
      head -c 300000 /dev/urandom >$root.build/data
      echo "version $version" >$root.build/sample-version
      printf 'Package: sample\nVersion: %s+b~1\nArchitecture: all\nMaintainer: Test\nDescription: sample\n' $version \
        >$root.build/DEBIAN/control
      package=pool/sample_$version+b~1_all.deb
      dpkg-deb --build $root.build $package

      index=dists/stable/main/binary-all
      { dpkg-deb --field $package
        printf 'Filename: %s\nSize: %s\nSHA256: %s\n\n' $package $(stat -c %s $package) $(sha256sum <$package | cut -c-64)
      } >$index/Packages
      hash=$(sha256sum <$index/Packages | cut -c-64)
      cp $index/Packages $index/by-hash/SHA256/$hash
      printf 'Suite: stable\nComponents: main\nArchitectures: all\nDate: %s\nAcquire-By-Hash: yes\nSHA256:\n %s %s %s\n' \
        "$(date -Ru)" $hash $(stat -c %s $index/Packages) main/binary-all/Packages >dists/stable/Release
      # Old enough for a cache to guess a long lifetime.
      find . -type f -exec touch -d "$((30 - version)) days ago" {} +)sh");
}

std::string AptRepository::download_on(std::string_view node, std::string_view proxy) const {
  return with_apt(node, proxy, "apt-get download sample >&2; sha256sum <sample_*.deb");
}

std::string AptRepository::install_on(std::string_view node) const {
  return with_apt(node, R"(Proxy "http://localhost:3128")", R"sh(
      mkdir -p var/log/apt var/lib/dpkg
      apt-get install -y -o DPkg::Options::=--root=$home -o DPkg::Options::=--log=$home/dpkg.log sample >&2
      cat sample-version)sh");
}

std::string AptRepository::with_apt(std::string_view node, std::string_view proxy, std::string_view script) const {
  return net_.shell(node, fmt::format("home={}; proxy='{}'", net_.file(node).string(), proxy) + R"sh(
      rm -rf $home
      mkdir -p $home/{etc/apt/{apt.conf.d,preferences.d},var/lib/apt/lists/partial,var/cache/apt/archives/partial}
      cd $home
      touch status
      echo 'deb [trusted=yes arch=all] http://origin/ stable main' >etc/apt/sources.list
      cat >apt.conf <<END
        Dir "$home";
        Dir::State::status "$home/status";
        APT::Sandbox::User "root";
        APT::Update::Error-Mode "any";
        Acquire::Retries "0";
        Acquire::http::$proxy;
END
      export APT_CONFIG=$home/apt.conf
      apt-get update >&2
      )sh" + std::string{script});
}

std::string AptRepository::hash_of(int version) const {
  return net_.shell("origin", fmt::format("sha256sum <{}/pool/sample_{}+b~1_all.deb", root_, version));
}

}  // namespace translucent::testbed
