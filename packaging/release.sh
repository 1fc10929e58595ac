#!/bin/sh
# Builds static programs from a source archive, and packs each with the manual, the labs and the
# licences. The libraries come from this Debian machine's own mirror. They are only unpacked, so no
# root is needed. The folder appears only when it is complete.
#
# Usage: release.sh SOURCE-ARCHIVE FOLDER [ARCHITECTURE]...    x86_64 or aarch64; none means both
#
# CC_x86_64, CC_aarch64    the compiler; unset, Debian's GCC for that architecture
# CFLAGS_x86_64, CPPFLAGS_x86_64, and the same for aarch64    unset, those of ./configure
set -eu

# The packages whose code is linked in. The licence of the first three asks for their source too.
COPYLEFT='libc6-dev libelf-dev libdw-dev'
LIBRARIES="$COPYLEFT libjansson-dev zlib1g-dev libbz2-dev liblzma-dev libzstd-dev"

fatal() {
    echo "fatal: $*" >&2
    exit 1
}

# Sets what depends on the architecture.
choose() {
    architecture=$1
    case $architecture in
    x86_64) debian_name=amd64 ;;
    aarch64) debian_name=arm64 ;;
    *) fatal "there is no release for '$architecture'; give x86_64 or aarch64" ;;
    esac
    triplet=$architecture-linux-gnu
    sysroot=$work/$architecture/sysroot
    compiler=$(printenv "CC_$architecture" || echo "$triplet-gcc")
    command -v "${compiler%% *}" >/dev/null ||
        fatal "$compiler is missing; install the package gcc-$(echo "$triplet" | tr _ -)"
}

# Debian's packages

# Until apt has fetched its lists, only the form of an address tells Debian's archive from others.
# shellcheck disable=SC2016 # For apt-get.
own_suites() {
    set -- --format '$(REPO_URI) $(RELEASE) main' 'Component: main'
    {
        apt-get indextargets "$@" 'Origin: Debian'
        apt-get indextargets --no-release-info "$@" | grep -E '/debian(-security)?/ '
    } 2>/dev/null | grep -v -e '-backports ' | sort -u
}

# With lists of its own, for architectures that the machine's apt need not know.
own_apt() {
    apt-get -qq -o "Dir::State=$work/apt" -o "Dir::State::status=/dev/null" -o "Dir::Cache=$work/apt" \
        -o "Dir::Etc::SourceList=$work/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null \
        -o Dir::Cache::pkgcache=pkgcache.bin -o Acquire::Languages=none \
        -o Acquire::GzipIndexes=false -o "APT::Architectures=$debian_names" \
        -o "APT::Sandbox::User=$(id -un)" "$@"
}

fetch_lists() {
    mkdir -p "$work/apt/lists/partial" "$work/apt/archives/partial"
    own_suites | sed "h; s/^/deb [arch=$debian_names] /p; g; s/^/deb-src /" >"$work/apt/sources.list"
    [ -s "$work/apt/sources.list" ] ||
        fatal "a release takes its libraries from Debian, and apt has no Debian mirror here.
Elsewhere, ./configure --static && make links the machine's own libraries."
    own_apt --error-on=any update || fatal "Debian's lists of packages could not be fetched"
}

# The shared libraries are for the probes of ./configure, and some have their package's licence.
unpack_libraries() (
    mkdir -p "$sysroot" "$work/$architecture/packages"
    cd "$work/$architecture/packages"
    gcc_version=$($compiler -dumpversion)
    for package in $LIBRARIES libc6 libjansson4 libbz2-1.0 linux-libc-dev \
        "libstdc++-${gcc_version%%.*}-dev" "gcc-${gcc_version%%.*}-base"; do
        set -- "$@" "$package:$debian_name"
    done
    own_apt download "$@" || fatal "Debian's libraries for $debian_name could not be fetched"
    for package in *.deb; do
        dpkg-deb --extract "$package" "$sysroot"
    done
    find "$sysroot" -lname '/*' | while read -r link; do
        ln -sfn "$sysroot$(readlink "$link")" "$link"
    done
    ln -s "$sysroot/usr/lib/gcc/$triplet"/*/libsupc++.a "$sysroot/usr/lib/$triplet"
)

# Prints NAME=VERSION for each package's source.
# shellcheck disable=SC2016 # For dpkg-deb.
sources_of() {
    for package; do
        dpkg-deb --show --showformat '${source:Package}=${source:Version}\n' \
            "$work/$architecture/packages/${package}"_*.deb
    done | uniq
}

# One architecture

# The compiler would take its own C library before the one in the system root, but for -B and -L.
# A native compiler takes the machine's headers, so that a compiler cache can serve it.
build() (
    cd "$work/$architecture"
    tar -xf "$source" --one-top-level=source --strip-components=1
    cd source
    libraries=$sysroot/usr/lib/$triplet
    [ "$architecture" = "$(uname -m)" ] || compiler="$compiler --sysroot=$sysroot"
    set -- CC="$compiler" LDFLAGS="-s --sysroot=$sysroot -B$libraries -L$libraries"
    for flags in CFLAGS CPPFLAGS; do
        value=$(printenv "${flags}_$architecture") && set -- "$@" "$flags=$value"
    done
    unset CC CFLAGS CPPFLAGS LDFLAGS BUILD DESTDIR MAKEFLAGS MAKELEVEL
    ./configure --static --prefix="$tree" "$@" >/dev/null
    make -s -j"$(nproc)" install >/dev/null
)

# shellcheck disable=SC2086 # A list of words.
add_licences() {
    licences=$tree/share/doc/sim-sample/licences
    mkdir "$licences"
    for package in $LIBRARIES; do
        cp "$sysroot/usr/share/doc/$package/copyright" "$licences/${package%-dev}.txt"
    done
    cp "$sysroot"/usr/share/doc/gcc-*-base/copyright "$licences/gcc.txt"
    for licence in GPL-2 GPL-3 LGPL-2.1 LGPL-3; do
        cp "/usr/share/common-licenses/$licence" "$licences/$licence.txt"
    done
    cat >"$licences/README.txt" <<END
sim-sample is under the MIT licence, in ../LICENSE. This build of it also holds parts of GCC's
run-time libraries, and these libraries, unchanged from Debian's packages:

$(sources_of $LIBRARIES | sed 's/^/    /; s/=/ /')

Their copyright notices and licences are in this folder. The GNU C Library is under the GNU Lesser
General Public License 2.1 or later. Of elfutils, libelf and libdw are used under version 3 of it.

You may replace those libraries with versions of your own. Their source is in
$release-library-sources.tar, and that of sim-sample in $release.tar.gz.
Both are published with this archive, and whoever passes it on must offer them too. To link anew:

    ./configure --static LDFLAGS=-L/folder/of/your/libraries && make
END
}

# Usage: pack NAME    of a folder in $work. The date is the commit's, so that a release repeats.
pack() {
    tar -C "$work" -cf "$new/$1.tar" --sort=name --owner=0 --group=0 --numeric-owner \
        --mode=a+rX,go-w --mtime="$work/$architecture/source/configure" "$1"
}

[ $# -ge 2 ] || fatal "usage: $0 SOURCE-ARCHIVE FOLDER [ARCHITECTURE]..."
source=$(realpath -e "$1") folder=${2%/}
release=$(basename "$source" .tar.gz)
shift 2
[ $# -gt 0 ] || set -- x86_64 aarch64
[ ! -e "$folder" ] ||
    [ -z "$(find "$folder/" -mindepth 1 ! -name SHA256SUMS ! -name 'sim-sample-*.tar*' 2>&1)" ] ||
    fatal "$folder holds more than a release; name another folder"

work=$(mktemp -d)
trap 'rm -rf "$work" "${new-}"' EXIT
trap 'exit 1' HUP INT TERM
debian_names=''
for each; do
    choose "$each"
    debian_names=${debian_names:+$debian_names,}$debian_name
done
mkdir -p "$(dirname "$folder")" "$work/$release-library-sources"
new=$(mktemp -d "$folder.XXXXXX")
fetch_lists

for each; do
    choose "$each"
    name=$release-linux-$architecture
    tree=$work/$name
    echo "Building $name"
    unpack_libraries
    build
    add_licences
    pack "$name"
    gzip -n "$new/$name.tar"
    # shellcheck disable=SC2046,SC2086 # Lists of words.
    (cd "$work/$release-library-sources" &&
        own_apt source --download-only --only-source $(sources_of $COPYLEFT) >/dev/null) ||
        fatal "the libraries' source could not be fetched"
done

pack "$release-library-sources"
cp "$source" "$new"
(cd "$new" && sha256sum -- *.tar* >SHA256SUMS)
chmod 755 "$new"
rm -rf "$folder"
mv "$new" "$folder"
echo "Publish all the files of $folder together:"
ls "$folder"
